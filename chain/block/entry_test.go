package block

import (
	"bytes"
	"fmt"
	"reflect"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func TestEntries(t *testing.T) {
	tagged, barrier := Enclose([]byte("a=b"), "key"), NewBarrier(Tag{1})
	golden.Check(t, "entries.txt", fmt.Appendf(nil, "tagged %x\nbarrier %x\n", tagged, barrier))
	// A client's bytes come out unchanged even if they look like an envelope.
	txs := [][]byte{[]byte("a=b"), []byte("a=b"), barrier, []byte(marker)}
	b := &Block{Txs: [][]byte{Enclose(txs[0], ""), tagged, Enclose(txs[2], ""), Enclose(txs[3], ""), barrier}}
	must.Do(Seal(b, nil))
	b = must.Get(Decode(b.Bytes(), b.Size()))
	if Open(b); !reflect.DeepEqual(b.Txs, txs) || len(b.Entries()) != 5 || len(b.EntryHashes()) != 5 ||
		len(b.TxHashes()) != 4 || b.TxHashes()[0] != TxHash(txs[0]) || b.TxHashes()[1] == TxHash(txs[1]) {
		t.Errorf("it opens as %q", b.Txs)
	}
}

func FuzzEntry(f *testing.F) {
	f.Add(NewBarrier(Tag{}), "")
	f.Add(Enclose([]byte("a"), "key"), "key")
	f.Fuzz(func(t *testing.T, data []byte, key string) {
		if kind, tx := OpenEntry(data); !bytes.HasSuffix(data, tx) || (kind == Plain) == bytes.HasPrefix(data, []byte(marker)) {
			t.Fatalf("%x is of kind %d, with %x", data, kind, tx)
		}
		if kind, tx := OpenEntry(Enclose(data, key)); len(data) > 0 && (kind > Tagged || !bytes.Equal(tx, data)) {
			t.Fatalf("%x comes back as %x, of kind %d", data, tx, kind)
		}
	})
}
