package blockstore

import (
	"bytes"
	"context"
	"path/filepath"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
)

// writing has the store written to at each of a copy's first pieces.
type writing struct {
	context.Context
	write func()
}

func (w writing) Err() error {
	w.write()
	return nil
}

func TestACopyIsOfOneMomentThoughBlocksComeMeanwhile(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "blocks.db"))
	grow := func(blocks int) {
		for range blocks {
			height := s.Height() + 1
			ok(t, s.Write([]Block{blockOf([]consensus.Hash{hashOf(int(height))})}, Outcome{Height: height, Record: []byte{1}}))
		}
	}
	grow(600)
	path, bursts := filepath.Join(t.TempDir(), "copy.db"), 12
	_, last, err := s.Copy(writing{t.Context(), func() {
		if bursts--; bursts > 0 {
			grow(40)
		}
		grow(1)
	}}, path)
	ok(t, err)
	c := open(t, path)
	if c.Height() != last || last < 1000 || last >= s.Height() {
		t.Fatalf("the copy has %d blocks, Copy said %d, and the store has %d", c.Height(), last, s.Height())
	}
	for height := consensus.Instance(1); height <= s.Height(); height++ {
		places, err := c.Find([]consensus.Hash{hashOf(int(height))})
		ok(t, err)
		outcome, err := c.Outcome(height)
		ok(t, err)
		if held := height <= last; (places[0].Height == height) != held || bytes.Equal(outcome, []byte{1}) != held {
			t.Fatalf("at height %d of %d the copy has %v and %v", height, last, places, outcome)
		}
	}
}
