package chain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// A Stopped is the block store of a node that is not running.
type Stopped struct {
	Genesis *genesis.Genesis
	// Path is that of [Config].
	Path string
}

// An End is where a stored chain ends.
type End struct {
	// Height, Hash and Time are those of the last block, and AppHash is the state after it.
	Height  consensus.Instance
	Hash    consensus.Hash
	Time    time.Time
	AppHash []byte
	// Params are those of the next block.
	Params []byte
	// Validators are those of the next height. Eventual are those once every change that the
	// application has made is in force.
	Validators, Eventual *keys.Roster
}

func (s Stopped) with(use func(*ledger.Ledger) error) error {
	if _, err := os.Stat(s.Path); err != nil {
		return fmt.Errorf("the node has no blocks: %w", err)
	}
	l, err := ledger.Open(ledger.Options{Rules: validity.NewRules(s.Genesis), Path: s.Path})
	if err != nil {
		return err
	}
	return errors.Join(use(l), l.Close())
}

// Heights are the lowest whose block is whole, and that of the last block.
func (s Stopped) Heights() (oldest, last consensus.Instance, err error) {
	err = s.with(func(l *ledger.Ledger) error {
		oldest, last = l.Oldest(), l.Stored()
		return nil
	})
	return oldest, last, err
}

// End first brings the application up to the last block, unless it is nil.
func (s Stopped) End(ctx context.Context, app Application) (end End, err error) {
	if _, last, err := s.Heights(); err != nil {
		return end, err
	} else if last < s.Genesis.FirstHeight() {
		return end, errors.New("the chain has no block yet")
	}
	if app != nil {
		cfg := Config{Genesis: s.Genesis, App: app, Path: s.Path}
		if _, err := cfg.snapshotter(); err == nil {
			cfg.SnapshotInterval = math.MaxInt64 // this makes none, where 0 would remove the node's
		}
		d, err := New(ctx, cfg)
		if err == nil {
			err = d.Close()
		}
		if err != nil {
			return end, err
		}
	}
	err = s.with(func(l *ledger.Ledger) error {
		tip := l.Tip()
		outcome, err := l.SummaryAt(tip.Height)
		if err != nil {
			return fmt.Errorf("block %d is stored but not applied; start the node with it as the halt height: %w", tip.Height, err)
		}
		end = End{Height: tip.Height, Hash: tip.Hash, Time: tip.Time, AppHash: outcome.AppHash, Params: outcome.Params}
		if end.Validators, err = l.NextValidators(); err == nil {
			end.Eventual, err = l.Validators(tip.Height + s.Genesis.Chain.ValidatorDelay)
		}
		return err
	})
	return end, err
}

// Rollback has a [Reverter] undo its last block, which the next start applies again. It returns
// the height at which the application then is.
//
// It undoes nothing if a later block vouches for the state. A node that diverges within a batch
// of blocks is like that, as it checks each outcome before it commits; so is one that has been
// rolled back already.
func (s Stopped) Rollback(ctx context.Context, app Application) (height consensus.Instance, undone bool, err error) {
	reverter, ok := app.(Reverter)
	if !ok {
		return 0, false, errors.New("the application cannot undo a block: put back an earlier state of it, or reset it, and the stored blocks are applied again")
	}
	err = s.with(func(l *ledger.Ledger) error {
		state, err := app.Start(ctx, s.Genesis)
		if err != nil {
			return fmt.Errorf("starting the application: %w", err)
		}
		before := s.Genesis.FirstHeight() - 1
		if height = max(state.Height, before); height == before {
			return nil
		}
		if height > l.Stored() {
			return fmt.Errorf("the application is at height %d, ahead of the block store at %d: restore a backup, or reset its state", height, l.Stored())
		}
		if height < l.Stored() {
			if next, err := l.SummaryAt(height); err != nil || bytes.Equal(next.AppHash, state.Hash) {
				return err
			}
		}
		want, err := l.SummaryAt(height - 1)
		if err != nil {
			return fmt.Errorf("block %d could not be applied again: %w", height, err)
		}
		if err := reverter.Rollback(ctx); err != nil {
			return fmt.Errorf("the application, undoing block %d: %w", height, err)
		}
		if state, err = app.Start(ctx, s.Genesis); err != nil {
			return fmt.Errorf("starting the application after the rollback: %w", err)
		}
		if height, undone = height-1, true; max(state.Height, before) != height || !bytes.Equal(state.Hash, want.AppHash) {
			return fmt.Errorf("after the rollback the application has the hash %x at height %d, and the chain %x at %d: restore a backup, or reset its state",
				state.Hash, state.Height, want.AppHash, height)
		}
		return nil
	})
	return height, undone, err
}
