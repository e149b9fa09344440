package height

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Arrivals tells of transactions that wait for a block. The mempool does.
type Arrivals interface {
	Arrived() <-chan struct{}
	Holds() (own, gossiped int)
}

// A rest is an idle chain's wait before a height. Any validator's candidacy or ticket ends it, so
// a node that wakes never runs on alone. A faulty one gains only the blocks that a transaction
// would have brought it.
type rest struct {
	// allowed follows from the chain alone, and so is the same at every node. All but
	// woke are set before the engine runs.
	allowed bool
	ends    time.Time
	heard   chan struct{}
	// stood is the stake of the last height's candidates, or 0 if that is not known.
	stood keys.Stake
	// woke is nil while the node rests, and the zero time if it never did.
	woke atomic.Pointer[time.Time]
}

func (r *rest) asleep() bool { return r.woke.Load() == nil }

// hear tells of a verified ticket.
func (r *rest) hear() {
	select {
	case r.heard <- struct{}{}:
	default:
	}
}

func (h *height) rests() bool { return h.cfg.Rules.Genesis.Chain.EmptyBlockInterval > 0 }

// afterEmptyBlock reports a height whose candidates have not shown themselves ahead.
func (h *height) afterEmptyBlock() bool { return h.rests() && h.parent.Empty }

func (h *height) planRest() error {
	r, sleep := &h.rest, false
	if h.rests() && h.parent.Settled {
		changing, err := h.cfg.Ledger.ChangeIsPending(h.parent)
		if err != nil {
			return err
		}
		evidence, err := h.pendingEvidence(h.cfg.Rules.Genesis.Chain.MaxBlockSize / 8)
		if err != nil {
			return err
		}
		left := h.restLeft()
		r.allowed, r.ends, r.heard = !changing, time.Now().Add(left), make(chan struct{}, 1)
		sleep = r.allowed && left > 0 && (len(evidence) == 0 || !h.isValidator())
	}
	if !sleep {
		r.woke.Store(new(time.Time))
	}
	return nil
}

// restLeft counts from the parent's time, which is the same for a node that restarted or got the
// parent late. A clock that is ahead only brings the block forward.
func (h *height) restLeft() time.Duration {
	longest := h.cfg.Rules.Genesis.Chain.EmptyBlockInterval
	return min(longest, h.parent.Time.Add(longest).Sub(h.cfg.Now()))
}

func (h *height) isValidator() bool {
	if h.cfg.Voter == nil {
		return false
	}
	_, ok := h.setup.Roster.Find(h.cfg.Voter.Key())
	return ok
}

func (h *height) holdsTickets() (holds bool) {
	h.engine.Pool().View(func(held *consensus.Tally, _ consensus.Iteration) { holds = len(held.Claims()) > 0 })
	return holds
}

// beginOnWaking calls begin once the rest and the pause are over, and the candidates have had time
// to show themselves. The function that it returns ends the wait.
func (h *height) beginOnWaking(ctx context.Context, pause time.Duration, stand bool, begin func()) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	earliest := time.Now().Add(pause)
	var waiting sync.WaitGroup
	waiting.Go(func() {
		first := h.sleep(ctx)
		if !sleepUntil(ctx, earliest.Add(-notice(h.waits))) {
			return
		}
		if stand {
			h.candidacies.announce(h.setup.Seed)
		}
		if h.gatherCandidates(ctx, first); sleepUntil(ctx, earliest) {
			begin()
		}
	})
	return func() {
		cancel()
		waiting.Wait()
	}
}

// sleep returns when the rest is over, or ctx ends. first tells that the others may still be resting.
func (h *height) sleep(ctx context.Context) (first bool) {
	if !h.rest.asleep() {
		return h.rest.allowed
	}
	over := time.NewTimer(time.Until(h.rest.ends))
	defer over.Stop()
	for {
		own, gossiped := h.cfg.Arrivals.Holds()
		told := gossiped > 0 || len(h.shortlist.Candidates()) > 0 || h.holdsTickets()
		if told || own > 0 || !time.Now().Before(h.rest.ends) {
			h.rest.woke.Store(new(time.Now()))
			return !told
		}
		select {
		case <-ctx.Done():
			return false
		case <-over.C:
		case <-h.rest.heard:
		case <-h.shortlist.Grown():
		case <-h.cfg.Arrivals.Arrived():
		}
	}
}

// gatherCandidates waits a hop and a half for the others' candidacies. The first node to wake waits
// one hop more, in which the others hear of it. Where the stake is so small that every validator is
// a candidate, it need not guess: it waits for a quorum's, and then briefly for as
// many as stood at the last height.
func (h *height) gatherCandidates(ctx context.Context, first bool) {
	var wait time.Duration
	hop, expected := h.learner.Hop(), h.setup.Roster.Total()
	if first {
		wait += hop
	}
	if h.shortlist != nil {
		wait += hop * 3 / 2
	}
	if chance := h.setup.Chance(consensus.Propose); h.shortlist != nil && chance.Num >= chance.Den {
		h.awaitCandidates(ctx, keys.Stake(h.setup.Committee.Quorum), max(wait, notice(h.waits)))
		wait, expected = hop*3/4, cmp.Or(h.rest.stood, expected)
	}
	h.awaitCandidates(ctx, expected, wait)
}

// awaitCandidates returns once they hold the stake, or the patience is used up.
func (h *height) awaitCandidates(ctx context.Context, stake keys.Stake, patience time.Duration) {
	over := time.NewTimer(patience)
	defer over.Stop()
	for h.candidatesStake() < stake {
		select {
		case <-h.shortlist.Grown():
		case <-over.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (h *height) candidatesStake() (stake keys.Stake) {
	for _, c := range h.shortlist.Candidates() {
		stake += h.setup.Roster.Stake(c.Sender())
	}
	return stake
}

// sleepUntil reports false if ctx has ended.
func sleepUntil(ctx context.Context, t time.Time) bool {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
	return ctx.Err() == nil
}

// Rest tells whether the node waits for a transaction before a height, or else when it stopped
// waiting. That is zero if it never waited.
func (r *Runner) Rest(instance consensus.Instance) (resting bool, woke time.Time) {
	h := r.current.Load()
	if h == nil || h.setup.Instance != instance {
		return false, woke
	}
	at := h.rest.woke.Load()
	if at == nil {
		return true, woke
	}
	// An observer wakes nobody by itself, and its transaction may have been dropped since.
	if !at.IsZero() && time.Now().Before(h.rest.ends) && len(h.shortlist.Candidates()) == 0 && !h.holdsTickets() {
		if own, gossiped := r.cfg.Arrivals.Holds(); own+gossiped == 0 {
			return true, woke
		}
	}
	return false, *at
}
