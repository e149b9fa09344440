package height

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestANewBlockIsHeldToTheClockOnBothSides(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	w.Decide(w.Next(nil))
	w.Now = w.Now.Add(time.Hour)
	check := func(h *height, b *block.Block, want bool) {
		t.Helper()
		if v, err := h.Check(t.Context(), b.Bytes()); err != nil || v.Valid != want || v.Provisional == want {
			t.Errorf("a block %s from the clock gets %+v, %v", b.Time.Sub(w.Now), v, err)
		}
	}
	dated := func(d time.Duration) *block.Block { return w.Next(func(b *block.Block) { b.Time = w.Now.Add(d) }) }
	for d, want := range map[time.Duration]bool{-time.Minute: true, -time.Minute - 1: false, time.Minute: true, time.Minute + 1: false} {
		check(w.height(), dated(d), want)
	}

	stale, h := dated(-59*time.Minute), w.height()
	var votes consensus.Certificate
	for sender := range keys.Index(3) {
		v := ledgertest.Ticket(h.setup, sender+1, consensus.Vote, stale.Hash())
		votes.Claim, votes.Tickets = v.Claim(), append(votes.Tickets, v.Ticket())
	}
	_, err := h.engine.Pool().DeliverCertificate(votes)
	must.Do(err)
	check(h, stale, true)

	// The parent is an hour ahead of this clock.
	w.Now = w.Now.Add(-2 * time.Hour)
	check(w.height(), w.Next(nil), true)
}
