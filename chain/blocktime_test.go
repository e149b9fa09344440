package chain

import (
	"math"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

func TestTolerancesWidenWithoutOverflow(t *testing.T) {
	for r, want := range map[consensus.Iteration][2]time.Duration{1: {time.Minute, time.Minute}, 3: {16 * time.Minute, 3 * time.Minute}} {
		if behind, ahead := tolerances(time.Minute, r); [2]time.Duration{behind, ahead} != want {
			t.Errorf("iteration %d allows %s behind and %s ahead", r, behind, ahead)
		}
	}
	const century = 100 * 365 * 24 * time.Hour
	if behind, ahead := tolerances(time.Minute, math.MaxUint32); min(behind, ahead) < century || max(behind, ahead) > widestTolerance {
		t.Errorf("the last iteration allows %s behind and %s ahead", behind, ahead)
	}
}

func TestANewBlockIsHeldToTheClockOnBothSides(t *testing.T) {
	w := newWorkshop(t)
	w.decide(w.block(nil))
	w.now = w.now.Add(time.Hour)
	check := func(h *height, b *Block, want bool) {
		t.Helper()
		if v, err := h.Check(t.Context(), b.encoded); err != nil || v.Valid != want || v.Provisional == want {
			t.Errorf("a block %s from the clock gets %+v, %v", b.Time.Sub(w.now), v, err)
		}
	}
	dated := func(d time.Duration) *Block { return w.block(func(b *Block) { b.Time = w.now.Add(d) }) }
	for d, want := range map[time.Duration]bool{-time.Minute: true, -time.Minute - 1: false, time.Minute: true, time.Minute + 1: false} {
		check(w.height(), dated(d), want)
	}

	stale, h := dated(-59*time.Minute), w.height()
	var votes consensus.Certificate
	for sender := range keys.Index(3) {
		v := ticket(h.setup, sender+1, consensus.Vote, stale.Hash())
		votes.Claim, votes.Tickets = v.Claim(), append(votes.Tickets, v.Ticket())
	}
	_, err := h.engine.Pool().DeliverCertificate(votes)
	w.ok(err)
	check(h, stale, true)

	// The parent is an hour ahead of this clock.
	w.now = w.now.Add(-2 * time.Hour)
	check(w.height(), w.block(nil), true)
}
