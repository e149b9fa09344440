package block

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func FuzzStub(f *testing.F) {
	b := &Block{Txs: [][]byte{[]byte("a=b"), []byte("c=d")}, Evidence: []Evidence{{Height: 3, Kind: consensus.Vote}}}
	b.Time = time.Unix(2e9, 0)
	must.Do(Seal(b, nil))
	stub := AppendStub(nil, b.Bytes())
	golden.Check(f, "stub.txt", fmt.Appendf(nil, "%x\n", stub))
	if s := must.Get(DecodeStub(stub)); s.Hash() != b.Hash() || !slices.Equal(s.Entries, b.EntryHashes()) || len(s.Evidence) != 1 {
		f.Errorf("it reads as %+v", s)
	}
	f.Add(stub)
	f.Add(stub[:len(stub)-32])
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := DecodeStub(data); err == nil && s.Hash() == b.Hash() && !bytes.Equal(data, stub) {
			t.Fatalf("%x passes for the block's", data)
		}
	})
}
