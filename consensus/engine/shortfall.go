package engine

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// FallsShort reports whether c would likely still lack a certificate with these senders'
// tickets. If so, no rule is waiting for them to be verified.
func (p *Pool) FallsShort(c consensus.Claim, senders []keys.Index) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	seats := p.held.Seats(c)
	for _, sender := range senders {
		if int64(sender) < int64(p.Setup().Roster.Len()) {
			seats += p.likelySeats(c.Kind, sender)
		}
	}
	return seats < p.Setup().Threshold(c.Kind)
}
