package genesis

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Options describe the genesis that [New] makes. Only Validators is required.
type Options struct {
	// Version is [LatestVersion] by default for a chain that starts now. With a Start it is
	// [Version1] by default, since such options must give the same network in every release.
	Version Version
	// Name is "tombola" by default.
	Name string
	// Start is the present second by default.
	Start time.Time
	// Protocol is [eligibility.Chain] by default.
	Protocol eligibility.Protocol
	// Lottery is [eligibility.ECVRF] by default.
	Lottery eligibility.Lottery
	// Validators with no stake get a stake of 1. See [ValidatorsOf].
	Validators []Validator

	// Corrupt is the share of the stake to tolerate. By default everyone votes.
	Corrupt    eligibility.Share
	Security   eligibility.Bits
	Thresholds eligibility.Thresholds
	// SizedFor is the most total stake for which a chain's committee holds. It is
	// unbounded by default; a smaller one gives a smaller committee.
	SizedFor keys.Stake

	// Timing has a step of 1 s in sync, where safety rests on it, and of 500 ms
	// otherwise. psync and chain have a window of half a step and a cap of 30 s.
	Timing consensus.Timing
	// Slot is five steps by default.
	Slot time.Duration
	// Chain has blocks of 4 MiB, transactions of a quarter of a block and a clock
	// tolerance of a minute. Validator changes wait 2 heights, or 320 with a
	// sampled committee. It looks back 1,000 blocks and 20 minutes for repeats.
	Chain Chain
}

const (
	defaultStep           = 500 * time.Millisecond
	defaultSyncStep       = time.Second
	defaultCap            = 30 * time.Second
	defaultStepsPerSlot   = 5
	defaultBlockSize      = 4 << 20
	defaultClockTolerance = time.Minute
	defaultRepeatBlocks   = 1000
	// Twice the longest that a transaction waits in a mempool by default, or a client for it.
	defaultRepeatTime = 20 * time.Minute

	shortestDelay = 2
	// Whoever knows a seed when choosing a key can choose a key that wins, so an
	// honest author must come in between.
	sampledDelay = 320
)

// ValidatorsOf gives each secret's public key a stake of 1, for a network whose
// secrets are all in one place, as in a test. A nil lottery is the default one.
func ValidatorsOf(lottery eligibility.Lottery, secrets ...keys.Secret) []Validator {
	if lottery == nil {
		lottery = eligibility.ECVRF()
	}
	validators := make([]Validator, len(secrets))
	for i, secret := range secrets {
		validators[i] = Validator{Key: lottery.PublicKey(secret), Stake: 1}
	}
	return validators
}

// New makes a genesis, and sizes its committee.
func New(o Options) (*Genesis, error) {
	g := &Genesis{
		Version: o.Version, Name: cmp.Or(o.Name, "tombola"), Start: o.Start, Lottery: o.Lottery,
		Timing: o.Timing, Slot: o.Slot, Validators: slices.Clone(o.Validators), Chain: o.Chain,
	}
	if g.Start.IsZero() {
		g.Start = time.Now().Truncate(time.Second)
	} else {
		g.Version = cmp.Or(g.Version, Version1)
	}
	if g.Lottery == nil {
		g.Lottery = eligibility.ECVRF()
	}
	for i := range g.Validators {
		g.Validators[i].Stake = max(g.Validators[i].Stake, 1)
	}
	roster, err := g.checkValidators()
	if err != nil {
		return nil, err
	}
	if g.Committee, err = o.committee(roster.Total()); err != nil {
		return nil, err
	}
	g.fillDefaults()
	if err := g.seal(roster); err != nil {
		return nil, err
	}
	return g, nil
}

func (o Options) committee(total keys.Stake) (eligibility.Committee, error) {
	request := eligibility.Request{
		Protocol: cmp.Or(o.Protocol, eligibility.Chain), Nodes: total,
		Corrupt: o.Corrupt, Security: o.Security, Thresholds: o.Thresholds,
	}
	if request.Protocol != eligibility.Chain {
		if o.SizedFor != 0 {
			return eligibility.Committee{}, fmt.Errorf("the stake of %s never changes, so only a chain is sized for more", request.Protocol)
		}
		return eligibility.Size(request)
	}
	if request.Nodes = cmp.Or(o.SizedFor, eligibility.Unbounded); request.Nodes < total {
		return eligibility.Committee{}, fmt.Errorf("the committee cannot be sized for a stake of %d when the validators hold %d", request.Nodes, total)
	}
	committee, err := eligibility.Size(request)
	if err == nil && !committee.Sampled() {
		committee = committee.For(total)
	}
	return committee, err
}

func (g *Genesis) fillDefaults() {
	t := &g.Timing
	if g.Protocol() == eligibility.Sync {
		t.Step = cmp.Or(t.Step, defaultSyncStep)
	}
	t.Step = cmp.Or(t.Step, defaultStep)
	if g.synchronous() {
		g.Slot = cmp.Or(g.Slot, defaultStepsPerSlot*t.Step)
		return
	}
	t.Window = cmp.Or(t.Window, t.Step/2)
	t.Cap = cmp.Or(t.Cap, max(defaultCap, t.Step, t.Window))
	if g.Protocol() != eligibility.Chain {
		return
	}
	c := &g.Chain
	g.Version = cmp.Or(g.Version, LatestVersion)
	c.MaxBlockSize = cmp.Or(c.MaxBlockSize, defaultBlockSize)
	c.MaxTxSize = cmp.Or(c.MaxTxSize, c.MaxBlockSize/4)
	c.ClockTolerance = cmp.Or(c.ClockTolerance, defaultClockTolerance)
	if g.Committee.Sampled() {
		c.ValidatorDelay = cmp.Or(c.ValidatorDelay, sampledDelay)
	}
	c.ValidatorDelay = cmp.Or(c.ValidatorDelay, shortestDelay)
}

func (g *Genesis) synchronous() bool { return (&consensus.Setup{Committee: g.Committee}).Synchronous() }
