package consensus

import (
	"fmt"
	"strings"

	"github.com/tombola-bft/tombola/keys"
)

// Inputs says which bit each node of an experiment starts with.
type Inputs string

// The inputs.
const (
	ZeroInputs   Inputs = "0"
	OneInputs    Inputs = "1"
	SplitInputs  Inputs = "split" // even nodes have 0, and odd ones 1
	RandomInputs Inputs = "random"
)

// ParseInputs reads "0", "1", "split" or "random".
func ParseInputs(name string) (Inputs, error) {
	switch in := Inputs(strings.ToLower(strings.TrimSpace(name))); in {
	case ZeroInputs, OneInputs, SplitInputs, RandomInputs:
		return in, nil
	}
	return "", fmt.Errorf("unknown inputs %.40q: use 0, 1, split or random", name)
}

// Of is the node's bit. Only RandomInputs flips the coin.
func (in Inputs) Of(node keys.Index, coin func() Bit) Bit {
	switch in {
	case OneInputs:
		return 1
	case SplitInputs:
		return Bit(node % 2)
	case RandomInputs:
		return coin()
	}
	return 0
}
