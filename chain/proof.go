package chain

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Proof shows that a block is final. As JSON it is the file that `peer verify` reads.
type Proof struct {
	// Network is the id of the genesis.
	Network consensus.Hash
	Header  Header
	// Commit is the certificate of Commits for the header.
	Commit consensus.Certificate
	// Handovers lead from validators that are known to those of the header, the oldest first.
	Handovers []Handover
}

// A Handover is the last block of one validator set, and the set that it names next.
type Handover struct {
	Header     Header
	Commit     consensus.Certificate
	Validators *keys.Roster
}

// Verify returns nil if the network of g made the block final. An error wraps
// [consensus.ErrInvalid].
func (p *Proof) Verify(g *genesis.Genesis) error { return NewVerifier(g).Verify(p) }

// A Verifier is a light client: it follows a chain by its proofs alone, with no
// blocks, application or network. It is not safe for concurrent use.
//
// It trusts each set of validators for as long as it knows of no later one. So
// validators who have left can deceive a verifier that has not heard of that, if
// more of their old keys are corrupt than the genesis allows for.
type Verifier struct {
	rules
	height consensus.Instance
	term   term
}

// A term is a set of validators and the first height at which it is known to hold.
type term struct {
	from   consensus.Instance
	roster *keys.Roster
}

// NewVerifier returns a verifier that trusts only the genesis.
func NewVerifier(g *genesis.Genesis) *Verifier {
	return &Verifier{rules: newRules(g), term: term{1, g.Roster()}}
}

// Height is that of the latest block verified, or 0. See [Driver.ProofSince].
func (v *Verifier) Height() consensus.Instance { return v.height }

// Validators are those of that block.
func (v *Verifier) Validators() *keys.Roster { return v.term.roster }

// Verify returns nil if the proof's block is final, and then remembers its
// validators. An error wraps [consensus.ErrInvalid], and changes nothing.
func (v *Verifier) Verify(p *Proof) error {
	t, err := v.follow(p)
	if err != nil {
		return fmt.Errorf("%w proof of block %d: %w", consensus.ErrInvalid, p.Header.Height, err)
	}
	if p.Header.Height > v.height {
		v.height, v.term = p.Header.Height, t
	}
	return nil
}

func (v *Verifier) follow(p *Proof) (term, error) {
	switch {
	case v.genesis.Protocol() != eligibility.Chain:
		return term{}, fmt.Errorf("the genesis is for %s, which makes no blocks", v.genesis.Protocol())
	case p.Network != v.genesis.ID():
		return term{}, fmt.Errorf("it is of the network %s, and the genesis of %s", p.Network, v.genesis.ID())
	}
	t, handovers := v.term, p.Handovers
	if p.Header.Height < t.from {
		t = term{1, v.genesis.Roster()}
	}
	for t.from > 1 && len(handovers) > 0 && handovers[0].Header.Height < t.from {
		handovers = handovers[1:]
	}
	for _, h := range handovers {
		err := v.checkIn(t, &h.Header, h.Commit)
		if err == nil && (h.Validators == nil || h.Validators.Hash() != h.Header.NextValidators) {
			err = errors.New("its validators are not those that its header names")
		}
		if err != nil {
			return term{}, fmt.Errorf("the handover at height %d: %w", h.Header.Height, err)
		}
		t = term{h.Header.Height + 1, h.Validators}
	}
	return t, v.checkIn(t, &p.Header, p.Commit)
}

func (v *Verifier) checkIn(t term, h *Header, commit consensus.Certificate) error {
	if h.Height < t.from {
		return fmt.Errorf("it comes before height %d, at which its validators took over", t.from)
	}
	return v.checkFinal(h, commit, t.roster)
}
