package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// MaxNodes is the most hosts in one testnet. Each takes about 2 MB.
	MaxNodes = 10_000
	// MaxBlocks is the most blocks in one run. Every host keeps them in memory.
	MaxBlocks = 100_000
)

// Config describes a testnet. Only Nodes is required.
type Config struct {
	// Protocol is psync by default.
	Protocol eligibility.Protocol
	Nodes    int
	// Corrupt is the share that the committee is sized to tolerate. With the zero
	// Share everyone speaks.
	Corrupt eligibility.Share
	// Security is 0 for the protocol's default.
	Security eligibility.Bits
	// Lottery is ECVRF by default.
	Lottery eligibility.Lottery
	// Seed fixes the keys, and so the draws, and the random inputs. It cannot fix the
	// order in which a real network delivers.
	Seed uint64

	// Inputs are those of Run. They are split by default.
	Inputs consensus.Inputs
	// Broadcast makes sync deliver the input of Sender.
	Broadcast bool
	Sender    keys.Index
	// Blocks is how many Run makes in a chain. The default is 10.
	Blocks int
	// Application makes each host's own. The default is a key-value store: see package kv.
	Application func(node keys.Index) chain.Application

	// Faulty is how many hosts, counted from the last, have the Fault.
	Faulty int
	// Fault is Silent by default.
	Fault Fault

	// Step, if set, is the length of a step on the wall clock. The synchronous
	// protocols are unsafe if it is too short.
	Step time.Duration
	// Push is how many mesh peers get each relayed ticket unasked, or 0 for the default of package p2p.
	Push int
	// Timeout bounds connecting, and then each agreement or block. The default is 30 minutes.
	Timeout time.Duration

	// Progress is called a few times a second, by one goroutine at a time.
	Progress func(Progress)
	Logger   *slog.Logger
}

// Progress is how far a run has come.
type Progress struct {
	Stage Stage
	// Done counts hosts, of Total. While blocks are made it counts the blocks that
	// every honest host has.
	Done, Total int
	// Kind and Iteration name the latest step that an honest host has come to.
	Kind      consensus.Kind
	Iteration consensus.Iteration
}

// A Stage is a part of a run.
type Stage string

// The stages.
const (
	Connecting   Stage = "connecting"
	Agreeing     Stage = "agreeing"
	MakingBlocks Stage = "making blocks"
)

// A Fault is how the faulty hosts behave.
type Fault string

// The faults.
const (
	// Silent hosts never speak.
	Silent Fault = "silent"
	// Equivocate hosts try two values at every step, ahead of the honest hosts.
	Equivocate Fault = "equivocate"
)

// ParseFault reads "silent" or "equivocate".
func ParseFault(name string) (Fault, error) {
	switch f := Fault(strings.ToLower(strings.TrimSpace(name))); f {
	case Silent, Equivocate:
		return f, nil
	}
	return "", fmt.Errorf("unknown fault %.40q: use silent or equivocate", name)
}

// Validate reports why Start would refuse the configuration on this machine.
func (c Config) Validate() error {
	_, err := c.complete()
	return err
}

// complete fills in the defaults, and sizes the committee.
func (c *Config) complete() (committee eligibility.Committee, err error) {
	if c.Broadcast {
		c.Protocol = cmp.Or(c.Protocol, eligibility.Sync)
	}
	c.Timeout = cmp.Or(c.Timeout, 30*time.Minute)
	c.Blocks = cmp.Or(c.Blocks, 10)
	if c.Application == nil {
		c.Application = func(keys.Index) chain.Application { return kv.New() }
	}
	if c.Lottery == nil {
		c.Lottery = eligibility.ECVRF()
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.Progress == nil {
		c.Progress = func(Progress) {}
	}
	var errs [3]error
	c.Protocol, errs[0] = eligibility.ParseProtocol(string(cmp.Or(c.Protocol, eligibility.PartialSync)))
	c.Inputs, errs[1] = consensus.ParseInputs(string(cmp.Or(c.Inputs, consensus.SplitInputs)))
	c.Fault, errs[2] = ParseFault(string(cmp.Or(c.Fault, Silent)))
	if err := cmp.Or(cmp.Or(errs[:]...), c.checkRanges(), checkBlocks(c.Blocks)); err != nil {
		return committee, err
	}
	committee, err = eligibility.Size(eligibility.Request{Protocol: c.Protocol, Nodes: keys.Stake(c.Nodes), Corrupt: c.Corrupt, Security: c.Security})
	if err != nil {
		return committee, err
	}
	_, err = peersToDial(c.Nodes)
	return committee, err
}

func (c *Config) checkRanges() error {
	switch {
	case c.Nodes < 1 || c.Nodes > MaxNodes:
		return fmt.Errorf("a testnet has from 1 to %d nodes, not %d", MaxNodes, c.Nodes)
	case c.Faulty < 0 || c.Faulty >= c.Nodes:
		return fmt.Errorf("cannot make %d of %d nodes faulty: from 0 to %d may be, so that one is honest", c.Faulty, c.Nodes, c.Nodes-1)
	case c.Broadcast && c.Protocol != eligibility.Sync:
		return fmt.Errorf("a sender's broadcast runs on sync, not on %s", c.Protocol)
	case c.Broadcast && int64(c.Sender) >= int64(c.Nodes):
		return fmt.Errorf("the sender must be one of the nodes 0 to %d, not %d", c.Nodes-1, c.Sender)
	case c.Step < 0 || c.Timeout < 0 || c.Push < 0:
		return errors.New("the step, the timeout and the push count cannot be negative")
	case c.Step > 0:
		return consensus.Timing{Step: c.Step}.Validate()
	}
	return nil
}

func checkBlocks(count int) error {
	if count < 1 || count > MaxBlocks {
		return fmt.Errorf("a run makes from 1 to %d blocks, not %d", MaxBlocks, count)
	}
	return nil
}
