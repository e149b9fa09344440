package consensus

// A Memory is the state of a psync or chain machine that its safety rests on, and that
// [Restore] must give back.
type Memory struct {
	Iteration Iteration
	// Lock names the certificate of Votes on which Commit was last attempted.
	Lock Claim
	// Voted and Committed tell of attempts in this iteration.
	Voted, Committed bool
}

// MemoryOf reports false for a machine of another protocol.
func MemoryOf(machine Machine) (Memory, bool) {
	m, ok := machine.(*partialSync)
	if !ok {
		return Memory{}, false
	}
	return Memory{m.Iteration(), m.lock, m.attempted.has(Vote), m.attempted.has(Commit)}, true
}

// Valid reports whether the node holds the block, and has found it valid.
func (t *Tally) Valid(block Value) bool { return t.blocks[block].Valid }
