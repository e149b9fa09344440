package engine

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// luckySeats, on top of twice its mean, is what a sampled ticket is taken to be worth at most.
const luckySeats = 4

// CanWait reports whether no rule has a use yet for these senders' tickets for c, so that they
// can be verified a little later. They have one if they may complete a certificate, split the
// Votes or expose a fault, and always where rounds follow the clock.
func (p *Pool) CanWait(c consensus.Claim, senders []keys.Index) bool {
	setup := p.Setup()
	p.mu.Lock()
	defer p.mu.Unlock()
	if setup.Synchronous() || c.Kind == consensus.Vote && !setup.Committee.Sampled() && p.held.Contested(c.Iteration) {
		return false
	}
	seats, chance := p.held.Seats(c), setup.Chance(c.Kind)
	for _, sender := range senders {
		if int64(sender) >= int64(setup.Roster.Len()) || p.telling(c, sender) {
			return false
		}
		stake := setup.Roster.Stake(sender)
		seats += min(eligibility.Seats(stake), 2*likelySeats(chance, stake)+luckySeats)
	}
	return seats < setup.Threshold(c.Kind)
}
