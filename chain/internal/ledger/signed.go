package ledger

import (
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// Signed reports whether the key wrote a stored block, or has a ticket in its certificate.
func (l *Ledger) Signed(height consensus.Instance, key keys.PublicKey) (bool, error) {
	roster, err := l.Validators(height)
	if err != nil {
		return false, err
	}
	self, ok := roster.Find(key)
	if !ok {
		return false, nil
	}
	header, commit, err := l.certifiedHeader(height)
	if err != nil {
		return false, err
	}
	return header.Author == self || slices.ContainsFunc(commit.Tickets, func(t consensus.Ticket) bool { return t.Sender == self }), nil
}
