package height

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/wire"
)

func TestNoVoteForAFaultyAuthorsBlock(t *testing.T) {
	w := newFixture(ledgertest.New(t).WithHistory())
	w.waiting = [][]byte{[]byte("waiting")}
	sound := w.Offence(2, 3, consensus.Commit)
	evidence := func(change func(*block.Evidence)) func(*block.Block) {
		e := sound
		change(&e)
		return func(b *block.Block) { b.Evidence = []block.Evidence{e} }
	}
	txs := func(list ...string) func(*block.Block) {
		return func(b *block.Block) {
			for _, tx := range list {
				b.Txs = append(b.Txs, []byte(tx))
			}
		}
	}
	commits := func(change func([]consensus.Ticket) []consensus.Ticket) func(*block.Block) {
		return func(b *block.Block) { b.LastCommit.Tickets = change(slices.Clone(b.LastCommit.Tickets)) }
	}
	for _, c := range []struct {
		reason string
		change func(*block.Block)
	}{
		{"", func(*block.Block) {}},
		{"", func(b *block.Block) { b.Time = w.Now.Add(time.Minute) }},
		{"", txs("waiting", "stranger", strings.Repeat("x", 4<<10))},
		{"", evidence(func(*block.Evidence) {})},
		{"the application refuses", txs("refused")},
		{"its height is 6", func(b *block.Block) { b.Height++ }},
		{"its parent is", func(b *block.Block) { b.Parent[0]++ }},
		{"its seed is", func(b *block.Block) { b.Seed[0]++ }},
		{"proof of the next seed", func(b *block.Block) { b.Author = 1 }},
		{"not among the 5", func(b *block.Block) { b.Author = 5 }},
		{"its validators are", func(b *block.Block) { b.Validators[0]++ }},
		{"its next validators", func(b *block.Block) { b.NextValidators[0]++ }},
		{"not after its parent's", func(b *block.Block) { b.Time = w.Tip().Time }},
		{"ahead of this node's clock", func(b *block.Block) { b.Time = w.Now.Add(time.Minute + 1) }},
		{"outcome of its parent", func(b *block.Block) { b.AppHash = nil }},
		{"outcome of its parent", func(b *block.Block) { b.ResultsHash[0]++ }},
		{"in an earlier block", txs("old")},
		{"in the block twice", txs("waiting", "waiting")},
		{"is empty", txs("")},
		{"4097 bytes, and the limit is 4096", txs(strings.Repeat("x", 4<<10+1))},
		{"lacks its parent's Commits", func(b *block.Block) { b.LastCommit = consensus.Certificate{} }},
		{"3 seats of the 4", commits(func(t []consensus.Ticket) []consensus.Ticket { return t[2:] })},
		{"signer 0 twice", commits(func(t []consensus.Ticket) []consensus.Ticket { return append(t, t[0]) })},
		{"does not verify", commits(func(t []consensus.Ticket) []consensus.Ticket {
			return append(t, consensus.Ticket{Sender: 3, Proof: t[0].Proof})
		})},
		{"a second time", func(b *block.Block) { b.Evidence = []block.Evidence{w.Offence(1, 3, consensus.Commit)} }},
		{"a second time", func(b *block.Block) { b.Evidence = []block.Evidence{sound, sound} }},
		{"does not verify", evidence(func(e *block.Evidence) { e.Validator = 2 })},
		{"does not verify", evidence(func(e *block.Evidence) { e.Height = 3 })},
		{"not yet due", evidence(func(e *block.Evidence) { e.Height = 5 })},
		{"not yet due", evidence(func(e *block.Evidence) { e.Height = 0 })},
		{"for different blocks", evidence(func(e *block.Evidence) { e.Blocks[1], e.Proofs[1] = e.Blocks[0], e.Proofs[0] })},
		{"two Votes or two Commits", func(b *block.Block) { b.Evidence = []block.Evidence{w.Offence(2, 3, consensus.Propose)} }},
	} {
		w.log.Reset()
		verdict, err := w.height().Check(t.Context(), w.Next(c.change).Bytes())
		if err != nil || verdict.Valid != (c.reason == "") || !strings.Contains(w.log.String(), c.reason) {
			t.Errorf("want %q, got %+v, %v: %s", c.reason, verdict, err, &w.log)
		}
	}
}

func TestABlockWithParametersIsNotReadInVersion1(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	if _, err := w.height().Identify(w.Next(func(b *block.Block) { b.Params = []byte{1} }).Bytes()); !errors.Is(err, validity.ErrOldGenesis) {
		t.Errorf("got %v", err)
	}
}

func TestNoVoteForOtherParameters(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	w.Rules.Genesis.Version = genesis.Version2
	verdict, err := w.height().Check(t.Context(), w.Next(func(b *block.Block) { b.Params = []byte{1} }).Bytes())
	if err != nil || verdict.Valid || !strings.Contains(w.log.String(), "the application's parameters 01") {
		t.Errorf("got %+v, %v: %s", verdict, err, &w.log)
	}
}

func TestABlockOneByteOverTheLimit(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	first := strings.Repeat("a", 4<<10)
	spare := 8<<10 - w.Next(nil, first, strings.Repeat("b", 1000)).Size()
	if _, err := w.height().Identify(w.Next(nil, first, strings.Repeat("b", 1000+spare)).Bytes()); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	_, err := w.height().Identify(w.Next(nil, first, strings.Repeat("b", 1001+spare)).Bytes())
	if !errors.Is(err, block.ErrTooLarge) || !strings.Contains(err.Error(), "8193 bytes, and the limit is 8192") {
		t.Errorf("over it: %v", err)
	}
}

// A faulty author can hash any extras, which the fuzzer alone would never do.
func FuzzExtras(f *testing.F) {
	w := newFixture(ledgertest.New(f).WithHistory())
	sound := w.Next(func(b *block.Block) { b.Evidence = []block.Evidence{w.Offence(2, 3, consensus.Vote)} })
	extras := bytes.Clone(sound.Bytes()[bytes.LastIndex(sound.Bytes(), sound.SeedProof)+len(sound.SeedProof):])
	r := wire.NewReader(extras)
	r.Bytes(block.MaxAppHashSize)
	header := sound.Bytes()[:sound.Size()-r.Len()]
	withExtras := func(extras []byte) []byte {
		hash := sha256.Sum256(append([]byte("tombola/extras/1"), extras...))
		return append(wire.AppendBytes(bytes.Replace(header, sound.ExtrasHash[:], hash[:], 1), extras), 0)
	}
	if extras = r.Bytes(sound.Size()); !bytes.Equal(withExtras(extras), sound.Bytes()) {
		f.Fatal("the fuzzer does not make blocks")
	}
	f.Add(extras)
	h := w.height()
	f.Fuzz(func(t *testing.T, extras []byte) {
		w.log.Reset()
		data := withExtras(extras)
		if _, err := h.Identify(data); err != nil {
			return
		}
		if _, err := h.Check(t.Context(), data); err != nil {
			t.Fatalf("a proposed block stopped the node: %v", err)
		}
	})
}
