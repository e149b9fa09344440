package discovery

import "github.com/tombola-bft/tombola/consensus"

// DirectValidators is the most validators that all connect to each other.
const DirectValidators = 128

// Limits are how many peers a node looks for, and how many it keeps.
type Limits struct {
	Min, Max int
	// These tell which of the two may grow with the validators.
	MinGrows, MaxGrows bool
}

// For returns the limits of a node that should be connected to so many validators. They
// leave room for peers that are none.
func (l Limits) For(validators int) Limits {
	if l.MinGrows && l.MaxGrows {
		l.Max = max(l.Max, validators*3/2)
	}
	if l.MinGrows {
		l.Min = min(max(l.Min, validators*5/4), l.Max)
	}
	return l
}

// Follow fits the limits to a height. Where everyone votes, a ticket should take one hop.
func (d *Discovery) Follow(setup *consensus.Setup) {
	validators := setup.Roster.Len()
	if !setup.OnBlocks() || setup.Committee.Sampled() || validators > DirectValidators {
		validators = 0
	}
	if int(d.validators.Swap(int32(validators))) != validators {
		d.wake.Send()
	}
}

func (d *Discovery) limits() Limits { return d.cfg.Limits.For(int(d.validators.Load())) }
