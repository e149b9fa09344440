package consensus

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// ticketDomain also versions the lottery's input.
	ticketDomain = "tombola/ticket/1"

	// The bounds of sync cover this many iterations, so it runs no more.
	syncIterations Iteration = 256

	// At one expected proposer, 37% of iterations would have none.
	expectedProposers = 5
)

// A Setup is what all nodes of an instance know before it starts. It must not
// change once it is in use.
type Setup struct {
	Network   Hash // the id of the genesis
	Instance  Instance
	Seed      Hash // of the height; zero outside a chain
	Roster    *keys.Roster
	Committee eligibility.Committee // names the protocol too
	Lottery   eligibility.Lottery
	Timing    Timing
	// History makes a chain rank proposals on seasoned stake. It has no bearing on
	// which tickets win. With none, all stake counts as seasoned.
	History StakeHistory

	// Broadcast makes sync deliver the input of Sender.
	Broadcast bool
	Sender    keys.Index
}

// Validate reports why no machine could run on s.
func (s *Setup) Validate() error {
	switch {
	case s.Roster == nil || s.Lottery == nil:
		return errors.New("a setup needs a roster and a lottery")
	case s.Committee.Nodes != s.Roster.Total():
		return fmt.Errorf("the committee was sized for a total stake of %d, and the roster holds %d", s.Committee.Nodes, s.Roster.Total())
	case s.Broadcast && s.Committee.Protocol != eligibility.Sync:
		return fmt.Errorf("broadcast runs on sync, not on %s", s.Committee.Protocol)
	case s.Broadcast && int(s.Sender) >= s.Roster.Len():
		return fmt.Errorf("the sender must be one of the nodes 0 to %d, not %d", s.Roster.Len()-1, s.Sender)
	}
	return errors.Join(s.Committee.Validate(), s.Timing.Validate())
}

// OnBlocks reports whether the values are block hashes and not bits.
func (s *Setup) OnBlocks() bool { return s.Committee.Protocol == eligibility.Chain }

// Synchronous reports whether rounds follow a clock that all nodes share.
func (s *Setup) Synchronous() bool {
	return s.Committee.Protocol == eligibility.Sync || s.Committee.Protocol == eligibility.PhaseKing
}

// Threshold is the number of seats that make a certificate of the kind. It is 1
// for the kinds that no rule counts.
func (s *Setup) Threshold(kind Kind) eligibility.Seats {
	switch {
	case kind == Vote || kind == Commit:
		return s.Committee.Quorum
	case (kind == Input || kind == Status) && !s.Synchronous():
		return s.Committee.WeakQuorum
	default:
		return 1
	}
}

// Chance is the chance of each unit of stake to win a draw of the kind.
func (s *Setup) Chance(kind Kind) eligibility.Chance {
	n := uint64(s.Roster.Total())
	switch {
	case kind == Send:
		return eligibility.Chance{Num: 1, Den: 1}
	case kind != Propose:
		return s.Committee.Chance()
	case s.Committee.Protocol == eligibility.PhaseKing:
		return eligibility.Chance{Num: 1, Den: 2 * n}
	case s.Committee.Protocol == eligibility.Sync:
		return eligibility.Chance{Num: 1, Den: n}
	default:
		return eligibility.Chance{Num: expectedProposers, Den: n}
	}
}

// ProofSize is the length of a ticket's proof. A chain's proposal carries two.
func (s *Setup) ProofSize(kind Kind) int {
	if s.binds(kind) {
		return 2 * s.Lottery.ProofSize()
	}
	return s.Lottery.ProofSize()
}

func (s *Setup) binds(kind Kind) bool { return kind == Propose && s.OnBlocks() }

// Check refuses a claim that the protocol never makes. Each field that a corrupt
// node could vary freely would multiply its chances in the lottery.
func (s *Setup) Check(c Claim) error {
	first, last := s.iterations(c.Kind)
	_, ok := c.Value.Bit()
	if c.Kind == Status && !s.Synchronous() {
		ok = c.Value.IsZero()
	} else if s.OnBlocks() {
		_, ok = c.Value.Hash()
	}
	if !ok || c.Iteration < first || c.Iteration > last {
		return fmt.Errorf("%s has no message %s", s.Committee.Protocol, c)
	}
	return nil
}

// iterations is the range in which the kind is used; it is empty if it never is.
func (s *Setup) iterations(kind Kind) (first, last Iteration) {
	switch s.Committee.Protocol {
	case eligibility.PhaseKing:
		if kind == Propose || kind == Vote {
			return 1, Iteration(s.Committee.Iterations)
		}
	case eligibility.Sync:
		switch {
		case kind == Status || kind == Propose:
			return 2, syncIterations
		case kind == Vote || kind == Commit:
			return 1, syncIterations
		case kind == Terminate || kind == Send && s.Broadcast:
			return 0, 0
		}
	default:
		switch {
		case kind == Status:
			return 2, math.MaxUint32
		case kind == Propose || kind == Vote || kind == Commit || kind == Input && !s.OnBlocks():
			return 1, math.MaxUint32
		case kind == Terminate && !s.OnBlocks():
			return 0, 0
		}
	}
	return 1, 0
}

// LotteryInput is what a ticket for c proves. Every field has a fixed size, and
// the value is the last 33 bytes. A chain's Propose leaves the value out, or a
// corrupt node would try blocks until it won.
func (s *Setup) LotteryInput(c Claim) []byte {
	if s.binds(c.Kind) {
		c.Value = Value{}
	}
	b := make([]byte, 0, 128)
	b = append(b, ticketDomain...)
	b = append(b, s.Network[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(s.Instance))
	b = append(b, s.Seed[:]...)
	b = append(b, byte(c.Kind))
	b = binary.BigEndian.AppendUint32(b, uint32(c.Iteration))
	b = append(b, byte(c.Value.form))
	return append(b, c.Value.hash[:]...)
}

// SeedInput is what a block's author proves to make the next seed. No block
// content enters it, so the author has nothing to vary.
func (s *Setup) SeedInput() []byte { return s.LotteryInput(Claim{Kind: kindSeed}) }

func (s *Setup) bindingInput(c Claim) []byte {
	c.Kind = kindBind
	return s.LotteryInput(c)
}
