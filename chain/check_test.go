package chain

import (
	"bytes"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/chaintest"
)

func TestNoVoteForAFaultyAuthorsBlock(t *testing.T) {
	w := newWorkshop(t).history()
	var log bytes.Buffer
	w.log = slog.New(slog.NewTextHandler(&log, nil))
	w.ok(errors.Join(w.Add(t.Context(), []byte("waiting"))...))
	sound := w.offence(2, 3, consensus.Commit)
	evidence := func(change func(*Evidence)) func(*Block) {
		e := sound
		change(&e)
		return func(b *Block) { b.Evidence = []Evidence{e} }
	}
	txs := func(list ...string) func(*Block) {
		return func(b *Block) {
			for _, tx := range list {
				b.Txs = append(b.Txs, []byte(tx))
			}
		}
	}
	commits := func(change func([]consensus.Ticket) []consensus.Ticket) func(*Block) {
		return func(b *Block) { b.LastCommit.Tickets = change(slices.Clone(b.LastCommit.Tickets)) }
	}
	for _, c := range []struct {
		reason string
		change func(*Block)
	}{
		{"", func(*Block) {}},
		{"", func(b *Block) { b.Time = w.now.Add(time.Minute) }},
		{"", txs("waiting", "stranger", strings.Repeat("x", 4<<10))},
		{"", evidence(func(*Evidence) {})},
		{"its height is 6", func(b *Block) { b.Height++ }},
		{"its parent is", func(b *Block) { b.Parent[0]++ }},
		{"its seed is", func(b *Block) { b.Seed[0]++ }},
		{"proof of the next seed", func(b *Block) { b.Author = 1 }},
		{"not among the 5", func(b *Block) { b.Author = 5 }},
		{"its validators are", func(b *Block) { b.Validators[0]++ }},
		{"its next validators", func(b *Block) { b.NextValidators[0]++ }},
		{"not after its parent's", func(b *Block) { b.Time = w.tip.Load().time }},
		{"ahead of this node's clock", func(b *Block) { b.Time = w.now.Add(time.Minute + 1) }},
		{"outcome of its parent", func(b *Block) { b.AppHash = nil }},
		{"outcome of its parent", func(b *Block) { b.ResultsHash[0]++ }},
		{"in an earlier block", txs("old")},
		{"in the block twice", txs("waiting", "waiting")},
		{"is empty", txs("")},
		{"4097 bytes, and the limit is 4096", txs(strings.Repeat("x", 4<<10+1))},
		{"lacks its parent's Commits", func(b *Block) { b.LastCommit = consensus.Certificate{} }},
		{"3 seats of the 4", commits(func(t []consensus.Ticket) []consensus.Ticket { return t[2:] })},
		{"signer 0 twice", commits(func(t []consensus.Ticket) []consensus.Ticket { return append(t, t[0]) })},
		{"does not verify", commits(func(t []consensus.Ticket) []consensus.Ticket {
			return append(t, consensus.Ticket{Sender: 3, Proof: t[0].Proof})
		})},
		{"a second time", func(b *Block) { b.Evidence = []Evidence{w.offence(1, 3, consensus.Commit)} }},
		{"a second time", func(b *Block) { b.Evidence = []Evidence{sound, sound} }},
		{"does not verify", evidence(func(e *Evidence) { e.Validator = 2 })},
		{"does not verify", evidence(func(e *Evidence) { e.Height = 3 })},
		{"not yet due", evidence(func(e *Evidence) { e.Height = 5 })},
		{"not yet due", evidence(func(e *Evidence) { e.Height = 0 })},
		{"for different blocks", evidence(func(e *Evidence) { e.Blocks[1], e.Proofs[1] = e.Blocks[0], e.Proofs[0] })},
		{"two Votes or two Commits", func(b *Block) { b.Evidence = []Evidence{w.offence(2, 3, consensus.Propose)} }},
	} {
		log.Reset()
		verdict, err := w.height().Check(t.Context(), w.block(c.change).encoded)
		if err != nil || verdict.Valid != (c.reason == "") || !strings.Contains(log.String(), c.reason) {
			t.Errorf("want %q, got %+v, %v: %s", c.reason, verdict, err, &log)
		}
	}
}

func TestABlockOneByteOverTheLimit(t *testing.T) {
	w := newWorkshop(t)
	first := strings.Repeat("a", 4<<10)
	spare := 8<<10 - w.block(nil, first, strings.Repeat("b", 1000)).Size()
	if _, err := w.height().Identify(w.block(nil, first, strings.Repeat("b", 1000+spare)).encoded); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	_, err := w.height().Identify(w.block(nil, first, strings.Repeat("b", 1001+spare)).encoded)
	if !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "8193 bytes, and the limit is 8192") {
		t.Errorf("over it: %v", err)
	}
}

func TestNoContentsEnterASeed(t *testing.T) {
	w := newWorkshop(t)
	seedOf := func(b *Block) consensus.Hash {
		seed, err := w.nextSeed(&b.Header, w.genesis.Roster())
		w.ok(err)
		return seed
	}
	plain := seedOf(w.block(nil))
	if seedOf(w.block(func(b *Block) { b.Time = b.Time.Add(time.Second) }, "anything")) != plain {
		t.Error("the seed depends on the block")
	}
	if plain == w.tip.Load().seed || plain == seedOf(w.block(func(b *Block) {
		_, prove := w.genesis.Lottery.NewProver(chaintest.Secret(1)).Draw(w.height().setup.SeedInput())
		b.Author, b.SeedProof = 1, prove()
	})) {
		t.Error("the seed does not depend on the author")
	}
}

func TestImportKeepsWhatIsProvedAndNoMore(t *testing.T) {
	source := newWorkshop(t).history()
	records := [][]byte{source.export(1), source.export(2), source.export(3), source.export(4)}

	w := newWorkshop(t)
	b := w.block(nil, "old")
	for want, record := range map[string][]byte{
		"2 seats of the 3":  w.record(b, consensus.Commit, 0, 1),
		"in it twice":       w.record(b, consensus.Commit, 0, 1, 1),
		"not of Commits":    w.record(b, consensus.Vote, 0, 1, 2),
		"its height is 2":   records[1],
		"its parent is":     w.record(w.block(func(b *Block) { b.Parent[0]++ }), consensus.Commit, 0, 1, 2),
		"has version 2":     append([]byte{2}, records[0][1:]...),
		"bytes follow":      append(slices.Clone(records[0]), 0),
		"1 bytes expected,": nil,
	} {
		if err := w.Import(1, [][]byte{record}); !errors.Is(err, consensus.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	for i := range records[0] {
		changed := slices.Clone(records[0])
		changed[i] ^= 1
		if err := w.Import(1, [][]byte{changed}); !errors.Is(err, consensus.ErrInvalid) {
			t.Fatalf("a change to byte %d gives %v", i, err)
		}
	}
	if err := w.Import(2, records[1:]); err != nil || w.Decided() != nil {
		t.Errorf("after a gap: %v, with %v", err, w.Decided())
	}
	if err := w.Import(1, [][]byte{records[0], records[1], records[3]}); !errors.Is(err, consensus.ErrInvalid) || w.Status().Height != 2 {
		t.Errorf("with a wrong third record: %v, at height %d", err, w.Status().Height)
	}
	if err := w.Import(1, records); err != nil || w.Status().Hash != source.Status().Hash || w.export(5) != nil {
		t.Errorf("across a change of validators: %v, at height %d", err, w.Status().Height)
	}
}
