package consensus

import (
	"maps"
	"slices"
)

// BindingIterations is the number of a height's first iterations in which a Vote
// promises to keep its block until the decision. A stall would pile such blocks up,
// so later the promise is the lock's: a node locks only on a block that it holds.
const BindingIterations Iteration = 4

// backed reports whether some honest node is sure to have a certificate's block.
func (t *Tally) backed(cert Claim) bool {
	_, inHand := t.blocks[cert.Value]
	return inHand || cert.Iteration <= BindingIterations || !t.setup.OnBlocks()
}

// contenders lists the certificates from the best down to the first that is backed.
func (t *Tally) contenders() []Claim {
	if t.backed(t.best) {
		return []Claim{t.best}
	}
	certs := slices.SortedFunc(maps.Values(t.highest), func(a, b Claim) int { return b.Compare(a) })
	if i := slices.IndexFunc(certs, t.backed); i >= 0 {
		return certs[:i+1]
	}
	return certs
}

// proposable is the best certificate whose block can be had in iteration r. Voters
// keep a block through the iteration after their vote. If a certificate comes to light
// later than that, and nobody locked on it, its block may be gone for good.
func (t *Tally) proposable(r Iteration) Claim {
	for _, cert := range t.contenders() {
		if t.backed(cert) || cert.Iteration >= r-1 {
			return cert
		}
	}
	return Claim{}
}

// KeepBlocks returns the blocks that a chain's node must keep on entering iteration r,
// given its attempts in order: those that it has promised, and those that can still be
// decided. It drops the verdicts on all others, and the provisional ones.
func (t *Tally) KeepBlocks(r Iteration, attempts []Claim) map[Value]bool {
	keep := map[Value]bool{t.decision.Value: true}
	var lock Value
	for _, c := range attempts {
		if c.Kind == Commit {
			lock = c.Value
		}
		if c.Kind == Vote && c.Iteration <= BindingIterations || c.Iteration >= r-1 {
			keep[c.Value] = true
		}
	}
	keep[lock] = true
	for _, cert := range t.contenders() {
		keep[cert.Value] = true
	}
	for i, proposals := range t.proposals {
		for _, p := range proposals {
			if i >= r-1 {
				keep[p.claim.Value] = true
			}
		}
	}
	maps.DeleteFunc(t.blocks, func(block Value, v Verdict) bool {
		return !keep[block] || v.Provisional && t.highest[block].IsZero()
	})
	return keep
}

// Prune drops the tickets of the iterations before r, but for the certificates that
// psync and chain may still read. To have lost a ticket is never unsafe.
func (t *Tally) Prune(r Iteration) {
	t.latest = nil
	maps.DeleteFunc(t.groups, func(c Claim, _ *group) bool {
		return c.Iteration < r && c.Kind != Terminate && c != t.highest[c.Value] && c != t.entry && c != t.decision
	})
	maps.DeleteFunc(t.turnouts, func(i Iteration, _ turnout) bool { return i < r })
	t.values.prune(r)
	maps.DeleteFunc(t.proposals, func(i Iteration, _ []Verified) bool { return i < r })
}

// Lacks reports whether a certificate for c would outlast Prune, and is not held.
func (t *Tally) Lacks(c Claim) bool {
	return c.Kind == Commit && t.decision.IsZero() || c.outranks(t.highest[c.Value])
}
