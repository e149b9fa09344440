package eligibility

import (
	"math"

	"github.com/tombola-bft/tombola/keys"
)

// A Risk is one way in which the draws of an instance or height can go wrong.
type Risk struct {
	// Event says what happens.
	Event string
	// Log2 bounds its probability. It is -Inf if the event cannot happen.
	Log2 float64
}

// Risks lists the ways in which a valid committee can fail to agree or to
// decide. Bad luck that only costs an iteration is not among them.
func (c Committee) Risks() []Risk {
	forgedQuorum := c.forgedQuorum()(c.Quorum)
	var risks []Risk
	switch c.Protocol {
	case PhaseKing:
		risks = []Risk{
			{"both bits reach a quorum", forgedQuorum},
			{"too few honest votes keep a settled bit", c.shortQuorum()},
			{"no iteration has a lone honest proposer with the right coin", float64(c.Iterations-1) * badIteration(c.Nodes, c.Corrupt)},
		}
	case Sync:
		risks = []Risk{
			{"corrupt nodes alone make a certificate", forgedQuorum},
			{"too few honest nodes are drawn to make a certificate", c.shortQuorum()},
		}
	case PartialSync, Chain:
		risks = []Risk{
			{"two certificates conflict", forgedQuorum},
			{"corrupt nodes alone make a weak certificate", c.forgedWeakQuorum(c.WeakQuorum)},
			{"too few honest nodes are drawn to leave an iteration", c.shortWeakQuorum()},
			{"corrupt nodes alone make a certificate", c.corruptQuorum(c.Quorum)},
		}
	}
	for i := range risks {
		risks[i].Log2 = min(0, risks[i].Log2)
	}
	return risks
}

// FailureLog2 is the largest of the [Committee.Risks]. It is -Inf where nothing
// is left to chance, and JSON has no such number.
func (c Committee) FailureLog2() float64 {
	worst := math.Inf(-1)
	for _, risk := range c.Risks() {
		worst = max(worst, risk.Log2)
	}
	return worst
}

// Corrupt nodes know their future draws, so each bound is multiplied by the
// number of draws among which they may choose. These are the factors' log2.
const (
	syncDraws      = 10 // 2 kinds, 2 bits, 256 iterations
	iterationPairs = 20 // any two of 1,024 iterations
	weakDraws      = 33 // 2 values in each of 2^32 iterations
	quorumDraws    = 33 // Votes and Commits, for one value, in each of 2^32 iterations
)

// What may happen often, as log2, because it costs only one iteration.
const (
	shortIterationLog2 = -7
	splitInputsLog2    = -1
)

// forgedQuorum returns log2 of the risk that a quorum is too low to be safe.
// For two quorums at once, corrupt nodes draw for both values: n+f draws in all.
func (c Committee) forgedQuorum() func(quorum Seats) float64 {
	chance := c.Chance()
	switch c.Protocol {
	case Sync:
		return func(t Seats) float64 { return syncDraws + chance.AtLeastLog2(c.Corrupt, t) }
	case PhaseKing:
		return func(t Seats) float64 {
			return math.Log2(float64(c.Iterations)) + chance.AtLeastLog2(c.Nodes+c.Corrupt, 2*t)
		}
	case Chain:
		atLeast := c.groundSeats()
		return func(t Seats) float64 { return iterationPairs + atLeast(2*t) }
	}
	return func(t Seats) float64 { return iterationPairs + chance.AtLeastLog2(c.Nodes+c.Corrupt, 2*t) }
}

func (c Committee) forgedWeakQuorum(w Seats) float64 {
	return weakDraws + c.Chance().AtLeastLog2(c.Corrupt, w)
}

// corruptQuorum is for psync and chain. A whole certificate may be from any iteration, so
// the bound on conflicts, which covers those that honest nodes enter, does not cover it.
func (c Committee) corruptQuorum(t Seats) float64 {
	values := 1.0 // two bits
	if c.Protocol == Chain {
		values = grindBits
	}
	return quorumDraws + values + c.Chance().AtLeastLog2(c.Corrupt, t)
}

// shortQuorum is log2 of the risk that the honest nodes alone miss the quorum.
func (c Committee) shortQuorum() float64 {
	once := c.Chance().BelowLog2(c.Nodes-c.Corrupt, c.Quorum)
	if c.Protocol == PhaseKing {
		return once + math.Log2(float64(c.Iterations))
	}
	return once
}

func (c Committee) shortWeakQuorum() float64 {
	return c.Chance().BelowLog2(c.Nodes-c.Corrupt, c.WeakQuorum)
}

// live reports whether the honest nodes reach the quorums often enough.
func (c Committee) live(limit float64) bool {
	if !c.Protocol.usesWeakQuorum() {
		return c.shortQuorum() <= limit
	}
	if c.Protocol == PartialSync && c.Chance().BelowLog2((c.Nodes-c.Corrupt)/2, c.WeakQuorum) > splitInputsLog2 {
		return false
	}
	return c.shortQuorum() <= shortIterationLog2 && c.shortWeakQuorum() <= limit
}

// safe reports whether the corrupt nodes reach the quorums rarely enough.
func (c Committee) safe(limit float64) bool {
	if c.Protocol.usesWeakQuorum() && max(c.forgedWeakQuorum(c.WeakQuorum), c.corruptQuorum(c.Quorum)) > limit {
		return false
	}
	return c.forgedQuorum()(c.Quorum) <= limit
}

// badIteration is log2 of the chance that a PhaseKing iteration is not a good
// one: one with a single proposal, from an honest node whose coin fell right.
func badIteration(n, f keys.Stake) float64 {
	q := 1 / (2 * float64(n))
	good := float64(n-f) * q * math.Exp(float64(n+f-1)*math.Log1p(-q)) / 2
	return math.Log2(1 - good)
}

// kingIterations is the length of a PhaseKing run. The last iteration only
// spreads the outcome, so a good one must come before it.
func kingIterations(n, f keys.Stake, security Bits) uint32 {
	return 1 + uint32(math.Ceil(-float64(security)/badIteration(max(n, 1), f)))
}
