package genesis

import (
	"crypto/sha256"
	"fmt"
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// idDomain is followed by the version.
	idDomain = "tombola/genesis/"
	// paramsDomain begins as no JSON does.
	paramsDomain = "consensus_params"
)

// A Version fixes a network's rules for life.
type Version uint32

const (
	// Version1 is that of the first release, and of every network that agrees on bits. Its
	// chains apply the same bytes once, for ever.
	Version1 Version = 1 + iota
	// Version2 lets a chain's clients repeat an action, looks back a bounded way for
	// repeats, has linearizable reads, and gives the built-in store Merkle proofs.
	Version2
	// LatestVersion is that of a new chain.
	LatestVersion = Version2
)

// A Genesis is what all peers of a network agree on beforehand. [New], [Load] and
// [Parse] return one that is ready for use by any number of goroutines. After
// changing a field, call [Genesis.Validate].
type Genesis struct {
	// Version is taken for [Version1] if it is 0.
	Version Version
	// Name is for people. An ABCI application gets it as the chain id.
	Name string
	// Start is when instance 0 of a synchronous protocol starts, and when a chain does.
	Start   time.Time
	Lottery eligibility.Lottery
	// Committee names the protocol too. A chain's may be sized for more stake than
	// there is; [eligibility.Committee.For] gives the one for each validator set.
	Committee eligibility.Committee
	Timing    consensus.Timing
	// Slot is the time between the starts of instances of sync and phase-king,
	// and 0 in the other protocols.
	Slot time.Duration
	// Validators are in the order of the roster.
	Validators []Validator
	// Chain is zero in the binary protocols.
	Chain Chain

	id     consensus.Hash
	roster *keys.Roster
}

// A Validator is one who votes from the start.
type Validator struct {
	// Name is for people, and may be empty.
	Name  string         `json:"name,omitempty"`
	Key   keys.PublicKey `json:"key"`
	Stake keys.Stake     `json:"stake"`
}

// Chain holds the rules that only a chain has.
type Chain struct {
	// MaxBlockSize limits an encoded block, and MaxTxSize a transaction, in bytes.
	MaxBlockSize, MaxTxSize int
	// BlockInterval is the least time between blocks. With 0, a height starts as
	// soon as the last has ended.
	BlockInterval time.Duration
	// EmptyBlockInterval is the longest that an idle chain waits for a transaction. With 0,
	// as in [Version1], it never waits.
	EmptyBlockInterval time.Duration
	// ClockTolerance is how far a new block's time may be from a voter's clock, in a
	// height's first iteration.
	ClockTolerance time.Duration
	// ValidatorDelay is the number of heights after which a change of validators
	// takes effect.
	ValidatorDelay consensus.Instance
	// A block may not repeat a transaction of the last RepeatBlocks blocks, nor one of a
	// block within RepeatTime of its parent. Both are zero in [Version1].
	RepeatBlocks consensus.Instance
	RepeatTime   time.Duration
	// InitialHeight is that of the first block, as after an export. 0 stands for 1, and is
	// the only one in [Version1].
	InitialHeight consensus.Instance
	// AppState is the application's initial state as JSON, or nil. It is kept
	// without spaces and with sorted keys, so each peer's application gets the same bytes.
	AppState []byte
	// ConsensusParams are an ABCI application's first, as JSON in the form that a CometBFT genesis
	// has them, or nil. They are kept as AppState is, and need [Version2].
	ConsensusParams []byte
}

// ID names the network. Every ticket is drawn for it.
func (g *Genesis) ID() consensus.Hash { return g.id }

// Roster holds the keys and stakes of the validators.
func (g *Genesis) Roster() *keys.Roster { return g.roster }

// FirstHeight is that of a chain's first block.
func (g *Genesis) FirstHeight() consensus.Instance { return max(g.Chain.InitialHeight, 1) }

// Protocol is the protocol that the network runs.
func (g *Genesis) Protocol() eligibility.Protocol { return g.Committee.Protocol }

// Setup returns a new description of an instance among the first validators. A
// chain goes on to set the Seed, and the Roster and Committee once those change.
func (g *Genesis) Setup(instance consensus.Instance) *consensus.Setup {
	committee := g.Committee
	if g.Protocol() == eligibility.Chain {
		committee = committee.For(g.roster.Total())
	}
	return &consensus.Setup{
		Network: g.id, Instance: instance, Roster: g.roster,
		Committee: committee, Lottery: g.Lottery, Timing: g.Timing,
	}
}

// StartOf is when an instance of a synchronous protocol starts: that many slots
// after Start, and at most 292 years. In the other protocols it is Start.
func (g *Genesis) StartOf(instance consensus.Instance) time.Time {
	if g.Slot > 0 && instance > consensus.Instance(math.MaxInt64/g.Slot) {
		return g.Start.Add(math.MaxInt64)
	}
	return g.Start.Add(time.Duration(instance) * g.Slot)
}

// Next is the first instance of a synchronous protocol that starts after t. In
// the other protocols it is 0.
func (g *Genesis) Next(t time.Time) consensus.Instance {
	if g.Slot == 0 || t.Before(g.Start) {
		return 0
	}
	return consensus.Instance(t.Sub(g.Start)/g.Slot) + 1
}

func (g *Genesis) hash() consensus.Hash {
	b := fmt.Append([]byte(idDomain), g.Version)
	for _, text := range []string{g.Name, string(g.Protocol()), g.Lottery.Name()} {
		b = wire.AppendBytes(b, []byte(text))
	}
	c, t, chain := g.Committee, g.Timing, g.Chain
	for _, n := range []uint64{
		uint64(g.Start.Unix()), uint64(g.Start.Nanosecond()),
		uint64(c.Nodes), uint64(c.Corrupt), uint64(c.Size), uint64(c.Quorum), uint64(c.WeakQuorum), uint64(c.Iterations),
		uint64(t.Step), uint64(t.Window), uint64(t.Cap), uint64(g.Slot),
		uint64(chain.MaxBlockSize), uint64(chain.MaxTxSize), uint64(chain.BlockInterval),
		uint64(chain.ClockTolerance), uint64(chain.ValidatorDelay),
	} {
		b = wire.AppendUint(b, n)
	}
	if g.Version >= Version2 {
		b = wire.AppendUint(wire.AppendUint(b, chain.RepeatBlocks), uint64(chain.RepeatTime))
		b = wire.AppendUint(b, chain.InitialHeight)
		b = wire.AppendUint(b, uint64(chain.EmptyBlockInterval))
	}
	roster, state := g.roster.Hash(), sha256.Sum256(chain.AppState)
	if len(chain.ConsensusParams) > 0 {
		state = sha256.Sum256(append(wire.AppendBytes([]byte(paramsDomain), chain.ConsensusParams), state[:]...))
	}
	b = append(append(b, roster[:]...), state[:]...)
	for _, v := range g.Validators {
		b = wire.AppendBytes(b, []byte(v.Name))
	}
	return sha256.Sum256(b)
}
