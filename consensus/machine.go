package consensus

import (
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Machine is one node's rules for one instance. Times count from the start of
// the instance in the synchronous protocols, and from any fixed moment otherwise.
type Machine interface {
	// Begin gives the node its input; a chain has none, and passes the zero Value.
	// Only the first input counts. Call Step next.
	Begin(input Value)
	// Step applies every rule that is due. Call it when the tally has changed and
	// at the deadline; a further call does no harm. Perform the actions in order.
	Step(now time.Duration, held *Tally) []Action
	// Deadline is when Step must next be called even if nothing arrives.
	Deadline() (time.Duration, bool)
	// Iteration is the one that the node is in.
	Iteration() Iteration
	// Clone returns a machine that goes on apart from this one.
	Clone() Machine

	recall(Record)
}

// A Node is what sets one machine apart from the others of its instance.
type Node struct {
	Self keys.Index
	// Coin is the node's private coin for an iteration. Only phase-king flips it.
	Coin func(Iteration) Bit
	// AwaitRunnersUp gives a chain's lesser proposals time to spread before the node
	// passes over the best. Set it unless every node gets every proposal and its block.
	AwaitRunnersUp bool
	// Waits are the step and the window that a chain's node has learned, for the first
	// iterations. With them it also asks to leave an iteration that has no proposal, or
	// whose votes are split, before the time-out. The zero value follows the setup.
	Waits Timing
}

// NewMachine returns the machine of the setup's protocol, which must be valid.
func NewMachine(setup *Setup, node Node) Machine {
	switch setup.Committee.Protocol {
	case eligibility.PhaseKing:
		return &phaseKing{setup: setup, coin: node.Coin, iteration: 1, next: Propose, sticky: true}
	case eligibility.Sync:
		m := &synchronous{setup: setup, self: node.Self, iteration: 1, next: Vote}
		if setup.Broadcast {
			m.next = Send
		}
		return m
	default:
		m := &partialSync{setup: setup, self: node.Self, patient: node.AwaitRunnersUp}
		if setup.OnBlocks() {
			m.learned = node.Waits
		}
		return m
	}
}

// An Action is one of Attempt, Enter, Fetch, Decide, Abstain and Fail.
type Action interface{ action() }

// Attempt asks to journal the claim, draw for it, and multicast if the draw is
// won. The machine never learns whether it was. A chain's Propose with no value
// asks for a new block, to be built only after a win.
type Attempt struct {
	Claim Claim
	// Attached names the certificate, or for a Vote the proposal, that must reach
	// everyone who gets the message.
	Attached Claim
}

// Enter tells that the node is now in a later iteration of psync or chain.
type Enter struct {
	// On names the certificate that shows the iteration; it must reach everyone.
	On Claim
}

// Fetch asks for a block and for Tally.Judge to be called on it. It is repeated
// for as long as the block is missing.
type Fetch struct{ Block Value }

// Decide is the node's output, and its last action.
type Decide struct {
	Value     Value
	Iteration Iteration
	// Proof names the certificate of Commits. phase-king has none.
	Proof Claim
}

// Abstain tells that the node attempts nothing more, but waits for the decision.
type Abstain struct{ Reason string }

// Fail tells that the node will never decide.
type Fail struct{ Reason string }

func (Attempt) action() {}
func (Enter) action()   {}
func (Fetch) action()   {}
func (Decide) action()  {}
func (Abstain) action() {}
func (Fail) action()    {}

// firstBit keeps an input once there is one. It passes over a hash, since peers
// would cut off a node that spoke for it.
func firstBit(held, offered Value) Value {
	if _, ok := offered.Bit(); ok && held.IsZero() {
		return offered
	}
	return held
}

func attempt(kind Kind, r Iteration, value Value, attached Claim) []Action {
	return []Action{Attempt{Claim{kind, r, value}, attached}}
}

func terminate(commits Claim) []Action { return attempt(Terminate, 0, commits.Value, commits) }

func decide(commits Claim) Action { return Decide{commits.Value, commits.Iteration, commits} }
