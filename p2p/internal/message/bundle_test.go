package message

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/internal/wire"
)

var (
	linkedRun    = engine.TxRun{After: consensus.Hash{9, 31: 7}, Txs: [][]byte{[]byte("a=b"), []byte("c=d")}}
	linkedBundle = EncodeBundle(1, linkedRun)
)

func TestFormatOfALinkedBundle(t *testing.T) {
	golden.Check(t, "links-1.txt", fmt.Appendf(nil, "linked %x\n", linkedBundle))
	run, err := DecodeBundle(linkedBundle)
	same(t, run, linkedRun, err)
	unlinked, _ := Unlinked(linkedBundle)
	same(t, unlinked, sampleBundle, nil)
}

func TestABadLinkIsMalformed(t *testing.T) {
	for name, bundle := range map[string][]byte{
		"to nothing":        slices.Concat(linkedBundle[:10], make([]byte, 32), sampleBundle[8:]),
		"of an old version": slices.Concat(linkedBundle[:9], []byte{linkVersion - 1}, linkedBundle[10:]),
		"cut short":         linkedBundle[:20],
		"with no list":      linkedBundle[:8+linkSize],
		"twice":             slices.Concat(linkedBundle[:8+linkSize], linkedBundle[8:]),
	} {
		if _, err := DecodeBundle(bundle); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("a link %s: %v", name, err)
		}
	}
}

func FuzzBundle(f *testing.F) {
	for _, run := range []engine.TxRun{linkedRun, {After: linkedRun.After}, {Txs: linkedRun.Txs}, {}, {Txs: [][]byte{{}, make([]byte, 50)}}} {
		f.Add(EncodeBundle(1, run))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		unlinked, other := Unlinked(data)
		run, err := DecodeBundle(data)
		if err != nil {
			return
		}
		nonce := binary.BigEndian.Uint64(data)
		same(t, EncodeBundle(nonce, run), data, nil)
		same(t, unlinked, EncodeBundle(nonce, engine.TxRun{Txs: run.Txs}), nil)
		same(t, other, run.After != consensus.Hash{}, nil)
	})
}
