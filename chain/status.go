package chain

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Status is where a node stands.
type Status struct {
	// Height, Hash and Time are those of the last block. Before the first they are
	// the height before it, and the id and start of the genesis.
	Height consensus.Instance
	Hash   consensus.Hash
	Time   time.Time
	// Oldest is the lowest height whose block has not been pruned.
	Oldest consensus.Instance
	// AppHash is the application's state after it.
	AppHash []byte
	// DecidedAt is when the node last got a new block; zero if not since it started.
	DecidedAt time.Time
	// Resting tells that the chain waits for a transaction. WokeAt is when such a wait for the
	// next block ended, or zero.
	Resting bool
	WokeAt  time.Time

	// Voting tells whether the node takes part in the next height. If not, Reason says why.
	Voting bool
	Reason string
	// Validators, Committee and Progress are those of the next height.
	Validators *keys.Roster
	Committee  eligibility.Committee
	Progress   engine.Progress

	// Pending counts the transactions in the mempool.
	Pending, PendingBytes int
}

// Oldest is the lowest height whose block has not been pruned.
func (d *Driver) Oldest() consensus.Instance { return d.ledger.Oldest() }

// Height is that of the last block, or the one before the first.
func (d *Driver) Height() consensus.Instance { return d.ledger.Tip().Height }

// Status never waits for the application.
func (d *Driver) Status() Status {
	t := d.ledger.Tip()
	s := Status{Height: t.Height, Oldest: d.Oldest(), Hash: t.Hash, Time: t.Time, AppHash: t.AppHash, DecidedAt: t.Reached, Validators: d.cfg.Genesis.Roster()}
	s.Pending, s.PendingBytes = d.mempool.Size()
	s.Resting, s.WokeAt = d.heights.Rest(t.Height + 1)
	e := d.heights.Engine()
	if e != nil {
		s.Validators = e.Pool().Setup().Roster
	}
	if e != nil && e.Pool().Setup().Instance == t.Height+1 {
		s.Progress = e.Progress()
	} else if roster, err := d.ledger.Validators(t.Height + 1); err == nil {
		s.Validators = roster // otherwise the store is closed, or Run is about to report it
	}
	s.Committee = d.cfg.Genesis.Committee.For(s.Validators.Total())
	s.Reason = d.whyNotVoting(s)
	s.Voting = s.Reason == ""
	return s
}

func (d *Driver) whyNotVoting(s Status) string {
	voter := d.cfg.Voter
	switch {
	case d.life.Err() != nil:
		return d.life.Err().Error()
	case d.executor.Interrupted():
		return ErrInterrupted.Error()
	case voter == nil:
		return "this node is an observer: it has no key"
	case voter.Halted() != "":
		return voter.Halted()
	case s.Height+1 < d.heights.VotesFrom():
		return fmt.Sprintf("the journal reaches height %d and the blocks only %d, so this node catches up before it votes again", d.heights.VotesFrom(), s.Height)
	}
	if _, ok := s.Validators.Find(voter.Key()); !ok {
		return fmt.Sprintf("this node's key %s is not in the validator set", voter.Key())
	}
	return cmp.Or(voter.SitsOut(s.Height+1), voter.Waiting(), s.Progress.Abstained)
}

// WaitFor returns once the block at the height is stored and applied.
func (d *Driver) WaitFor(ctx context.Context, height consensus.Instance) error {
	for t := d.ledger.Tip(); t.Height < height; t = d.ledger.Tip() {
		if err := d.life.Err(); err != nil {
			return err
		}
		select {
		case <-t.Passed.Done():
		case <-d.life.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
