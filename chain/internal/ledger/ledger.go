// Package ledger is a node's record of the chain: final blocks, their outcomes, the
// validators of each height, and the tip. It alone touches the block store, and it calls
// no other part. Anyone may read it. Only package execution writes, one call at a time.
package ledger

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/blockstore"
	"github.com/tombola-bft/tombola/chain/internal/bonding"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Options describe a ledger.
type Options struct {
	Rules validity.Rules
	// Path and NoSync are those of chain.Config.
	Path   string
	NoSync bool
	// Logger may be nil.
	Logger *slog.Logger
}

// A Ledger is safe for concurrent reading beside one writer. It has no lock of its own.
type Ledger struct {
	rules   validity.Rules
	path    string
	store   *blockstore.Store
	rosters *lru.Cache[consensus.Instance, *keys.Roster]
	tip     atomic.Pointer[Tip]
	log     *slog.Logger
	// These belong to the writer. retain is the lowest height that is to stay whole.
	retain  consensus.Instance
	changer *bonding.Changer
}

// A Tip is the last block that is stored and applied. It never changes.
type Tip struct {
	validity.Link
	AppHash []byte
	Commit  consensus.Certificate
	Size    int
	// Empty tells that the block has no entries, and Settled that it has left the state as its
	// header has it too. So no client needs a further header.
	Empty, Settled bool
	// Reached is when the node learnt of the block; zero if that was before it started.
	Reached time.Time
	// Passed ends when there is a later tip.
	Passed context.Context
	pass   context.CancelFunc
}

// Open opens the block store, or makes an empty one. The tip lacks its seed and the
// application's hash until [Ledger.Resume].
func Open(o Options) (*Ledger, error) {
	store, err := blockstore.Open(blockstore.Options{
		Path: o.Path, Network: o.Rules.Genesis.ID(), NoSync: o.NoSync, Before: o.Rules.Genesis.FirstHeight() - 1,
		TxsOf: txsOfRecord, TxsOfStub: txsOfStub, StubOf: stubOf,
	})
	if err != nil {
		return nil, err
	}
	l := &Ledger{rules: o.Rules, path: o.Path, store: store, changer: bonding.NewChanger(o.Rules.Genesis), log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler))}
	l.rosters, _ = lru.New[consensus.Instance, *keys.Roster](cachedRosters) // only a size below 1 fails
	t := Tip{Link: l.rules.FirstLink()}
	if last := store.Height(); last > t.Height {
		header, commit, err := l.certifiedHeader(last)
		if err != nil {
			return nil, errors.Join(err, store.Close())
		}
		t = Tip{Link: validity.LinkOf(&header, consensus.Hash{}), Commit: commit}
	}
	l.setTip(t)
	return l, nil
}

// Resume completes the tip once the application has all stored blocks. Until then the
// last block's validators may be unknown, and so its seed.
func (l *Ledger) Resume(appHash []byte) error {
	t := *l.Tip()
	if !l.IsEmpty() {
		header, err := l.header(t.Height)
		if err == nil {
			t.Link, err = l.linkOf(Final{Block: &block.Block{Header: header}})
			t.Empty, t.Settled = idle(&header, appHash)
		}
		if err != nil {
			return err
		}
	}
	t.AppHash = appHash
	l.setTip(t)
	return nil
}

// Close releases the block store.
func (l *Ledger) Close() error { return l.store.Close() }

// Rules are those that it was opened with.
func (l *Ledger) Rules() validity.Rules { return l.rules }

// Tip returns the present one.
func (l *Ledger) Tip() *Tip { return l.tip.Load() }

// Stored is the height of the last stored block. It is ahead of the tip while a batch is applied.
func (l *Ledger) Stored() consensus.Instance { return l.store.Height() }

// IsEmpty reports whether no block has ever been stored.
func (l *Ledger) IsEmpty() bool { return l.Stored() < l.rules.Genesis.FirstHeight() }

// Advance makes a stored and applied block the tip.
func (l *Ledger) Advance(f Final, appHash []byte, reached time.Time) error {
	link, err := l.linkOf(f)
	if err == nil {
		t := Tip{Link: link, AppHash: appHash, Commit: f.Commit, Size: f.Size(), Reached: reached}
		t.Empty, t.Settled = idle(&f.Header, appHash)
		l.setTip(t)
	}
	return err
}

func (l *Ledger) setTip(t Tip) {
	t.Passed, t.pass = context.WithCancel(context.Background())
	if old := l.tip.Swap(&t); old != nil {
		old.pass()
	}
}

// linkOf derives the next seed too, for a block that came from the store.
func (l *Ledger) linkOf(f Final) (validity.Link, error) {
	if f.nextSeed == (consensus.Hash{}) {
		roster, err := l.Validators(f.Height)
		if err == nil {
			f.nextSeed, err = l.rules.NextSeed(&f.Header, roster)
		}
		if err != nil {
			return validity.Link{}, fmt.Errorf("stored block %d: %w", f.Height, err)
		}
	}
	return validity.LinkOf(&f.Header, f.nextSeed), nil
}

// Store writes blocks that follow the stored ones, ahead of their outcomes.
func (l *Ledger) Store(run []Final) error { return l.store.Append(storedRun(run)) }

func storedRun(run []Final) (blocks []blockstore.Block) {
	for _, f := range run {
		blocks = append(blocks, f.stored())
	}
	return blocks
}

// Save checks the outcome of run[0] against the next header, if there is one, and writes
// what is new: with the first block of a run, all of them. An outcome that the next header
// tells in full is not written.
func (l *Ledger) Save(run []Final, s Summary, changes []keys.Member) error {
	height, stored := run[0].Height, l.Stored()
	var err error
	switch {
	case len(run) > 1:
		err = s.Matches(&run[1].Header)
	case height < stored:
		var next block.Header
		if next, err = l.header(height + 1); err == nil {
			err = s.Matches(&next)
		}
	}
	if err != nil {
		return err
	}
	write := blockstore.Outcome{Height: height, Record: s.encode(), Results: s.results}
	if write.From, write.Validators, err = l.planValidators(height, changes); err != nil {
		return err
	}
	var blocks []blockstore.Block
	if height > stored {
		blocks = storedRun(run)
	} else if known, err := l.isKnown(write, height < stored); err != nil || known {
		return err
	}
	defer l.rosters.Remove(write.From) // a corrected application may replace a set
	pruning, err := l.pruning()
	if err != nil {
		return err
	}
	return l.store.WriteAndPrune(blocks, write, pruning)
}

// isKnown reports whether the store can tell all of an outcome already. Results that it has
// stay as they are, though a log may come out otherwise in a replay.
func (l *Ledger) isKnown(o blockstore.Outcome, followed bool) (known bool, err error) {
	before, err := l.store.Outcome(o.Height)
	switch {
	case err != nil:
		return false, err
	case before == nil:
		return followed && o.Results == nil && o.Validators == nil, nil
	case !bytes.Equal(before, o.Record):
		return false, nil
	}
	err = l.store.Results(o.Height, func(record []byte) error {
		known = record != nil || o.Results == nil
		return nil
	})
	return known, err
}
