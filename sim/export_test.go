package sim

import "github.com/tombola-bft/tombola/consensus"

// Unshared gives each node its own machine and tally, as real peers have.
func Unshared(c Config) Config {
	c.faults.unshared = true
	return c
}

// Forgetting makes a crash lose the journal records of one kind of attempt.
func Forgetting(kind consensus.Kind, c Config) Config {
	c.faults.forget = func(r consensus.Record) bool { return r.Attempt.Kind == kind }
	return c
}

// A Witness is told what each node of a trial does.
type Witness = witness

// Witnessed gives each trial one.
func Witnessed(c Config, witness func(*consensus.Setup) Witness) Config {
	c.witness = witness
	return c
}
