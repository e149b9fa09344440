package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// The limits of one run.
const (
	MaxNodes = 10_000_000
	// MaxRealNodes is the limit with a real lottery, where each draw costs curve arithmetic.
	MaxRealNodes = 10_000
	// MaxSpeakers is the largest committee, and so the most nodes when everyone speaks.
	MaxSpeakers = 2_000_000
	MaxTrials   = 1_000_000
)

// A Seed fixes everything that is random in one trial.
type Seed uint64

// Eligibility says what a node's right to speak depends on.
type Eligibility string

// Only Value and Everyone are safe. The others exist here alone, to be broken.
const (
	// Value is the paper's: a private draw for each kind, iteration and value.
	Value Eligibility = "value"
	// Everyone lets all nodes speak.
	Everyone Eligibility = "everyone"
	// Round leaves the value out of the draw, and no key is erased after use.
	Round Eligibility = "round"
	// Static keeps one public committee for the whole run.
	Static Eligibility = "static"
	// Unverified has no PKI: a channel names the sender, but nobody can check that it won.
	Unverified Eligibility = "unverified"
)

// ParseEligibility reads the name of a kind of eligibility, in either case.
func ParseEligibility(name string) (Eligibility, error) {
	e := Eligibility(strings.ToLower(strings.TrimSpace(name)))
	if !slices.Contains([]Eligibility{Value, Everyone, Round, Static, Unverified}, e) {
		return "", fmt.Errorf("unknown eligibility %.40q: use value, everyone, round, static or unverified", name)
	}
	return e, nil
}

// A Config describes a run. It needs a Protocol and Nodes; the rest have defaults.
type Config struct {
	Protocol eligibility.Protocol
	Nodes    int
	// Corrupt is the share that the committee is sized for, and the adversary's
	// budget. With max, the zero value, everyone speaks.
	Corrupt eligibility.Share
	// Budget, if not 0, replaces that budget. It may be more than the protocol bears.
	Budget int
	// Security is 0 for the protocol's default.
	Security   eligibility.Bits
	Thresholds eligibility.Thresholds
	// Committee and Quorum, given together, replace the sizing. WeakQuorum is then
	// half the quorum by default, in the protocols that have one.
	Committee, Quorum, WeakQuorum eligibility.Seats

	// Eligibility is Value by default.
	Eligibility Eligibility
	// Lottery is nil for the ideal one.
	Lottery eligibility.Lottery
	// Inputs are split by default.
	Inputs consensus.Inputs
	// Broadcast makes sync deliver the input of Sender.
	Broadcast bool
	Sender    keys.Index

	// Adversary makes the adversary of one trial, and may be called concurrently.
	// With nil there is none.
	Adversary func() Adversary
	// Trials is 1 by default. Trial i, from 0, has the seed Seed+i.
	Trials int
	Seed   Seed
	// Trace asks for the first trial's trace if none fails.
	Trace bool

	faults faults
	// witness makes that of one trial, and is nil outside tests.
	witness func(*consensus.Setup) witness
}

// Validate reports why c cannot run.
func (c Config) Validate() error {
	_, _, err := c.resolve()
	return err
}

// resolve fills in the defaults and sizes the committee.
func (c Config) resolve() (_ Config, committee eligibility.Committee, err error) {
	if c.Eligibility, err = ParseEligibility(string(cmp.Or(c.Eligibility, Value))); err != nil {
		return c, committee, err
	}
	if c.Inputs, err = consensus.ParseInputs(string(cmp.Or(c.Inputs, consensus.SplitInputs))); err != nil {
		return c, committee, err
	}
	c.Trials = cmp.Or(c.Trials, 1)
	if err = c.check(); err != nil {
		return c, committee, err
	}
	if committee, err = c.size(); err != nil {
		return c, committee, err
	}
	if committee.Size > MaxSpeakers {
		return c, committee, fmt.Errorf("at most %d nodes can speak at each step, not %d: use a sampled committee", MaxSpeakers, committee.Size)
	}
	c.Budget = cmp.Or(c.Budget, int(c.Corrupt.Of(c.Protocol, committee.Nodes)))
	return c, committee, nil
}

func (c Config) check() error {
	byHand := c.Committee != 0 || c.Quorum != 0 || c.WeakQuorum != 0
	switch {
	case c.Nodes < 1 || c.Nodes > MaxNodes:
		return fmt.Errorf("the simulator runs from 1 to %d nodes, not %d", MaxNodes, c.Nodes)
	case c.Trials < 1 || c.Trials > MaxTrials:
		return fmt.Errorf("a run has from 1 to %d trials, not %d", MaxTrials, c.Trials)
	case c.Seed > math.MaxUint64-Seed(c.Trials-1):
		return fmt.Errorf("the seeds of %d trials from %d would pass the largest, 2^64-1", c.Trials, c.Seed)
	case c.Budget < 0 || c.Budget >= c.Nodes:
		return fmt.Errorf("from 0 to %d of %d nodes can be faulty, not %d", c.Nodes-1, c.Nodes, c.Budget)
	case c.Lottery != nil && c.Nodes > MaxRealNodes:
		return fmt.Errorf("the %s lottery runs at most %d nodes, not %d: use the ideal one", c.Lottery.Name(), MaxRealNodes, c.Nodes)
	case c.Lottery != nil && c.Eligibility != Value && c.Eligibility != Everyone:
		return fmt.Errorf("eligibility %s weakens the ideal lottery, and does not run on %s", c.Eligibility, c.Lottery.Name())
	case byHand && (c.Committee == 0 || c.Quorum == 0):
		return errors.New("a committee set by hand needs both its size and its quorum")
	case byHand && c.Eligibility == Everyone:
		return errors.New("with eligibility everyone there is no committee to set")
	case c.Broadcast && c.Protocol != eligibility.Sync:
		return fmt.Errorf("broadcast runs on sync, not on %.40s", c.Protocol)
	case c.Broadcast && int64(c.Sender) >= int64(c.Nodes):
		return fmt.Errorf("the sender must be one of the nodes 0 to %d, not %d", c.Nodes-1, c.Sender)
	}
	return nil
}

func (c Config) size() (eligibility.Committee, error) {
	n := keys.Stake(c.Nodes)
	committee, err := eligibility.Size(eligibility.Request{
		Protocol: c.Protocol, Nodes: n, Corrupt: c.Corrupt, Security: c.Security, Thresholds: c.Thresholds,
	})
	switch {
	case err != nil:
		return committee, err
	case c.Eligibility == Everyone:
		return eligibility.Everyone(c.Protocol, n, c.Security), nil
	case c.Committee == 0:
		return committee, nil
	}
	weak := c.WeakQuorum
	if weak == 0 && committee.WeakQuorum != 0 {
		weak = (c.Quorum + 1) / 2
	}
	committee.Corrupt = c.Corrupt.Of(c.Protocol, n)
	committee.Size, committee.Quorum, committee.WeakQuorum = c.Committee, c.Quorum, weak
	return committee, committee.Validate()
}
