package genesis

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/keys"
)

const (
	maxNameSize   = 64
	maxParamsSize = 4 << 10
	// A block's time is nanoseconds since 1970 in 63 bits.
	firstYear, lastYear = 1970, 2200

	smallestBlock = 4 << 10
	// headerRoom is what the largest transaction must leave of a block.
	headerRoom   = 1 << 10
	longestWait  = 365 * 24 * time.Hour
	longestDelay = 1 << 20

	mostRepeatBlocks = 1 << 24
	// JavaScript counts exactly up to twice this.
	highestStart = 1 << 52
)

// fault names a value as the file does, so that Parse can give its line.
func fault(path string, err error) error { return &jsonfile.FieldError{Path: path, Err: err} }

func faultf(path, format string, args ...any) error {
	return fault(path, fmt.Errorf(format, args...))
}

// Validate checks every field, and brings the id and the roster up to date with them.
func (g *Genesis) Validate() error {
	if g.Lottery == nil {
		return faultf("lottery", "none is given")
	}
	roster, err := g.checkValidators()
	if err != nil {
		return err
	}
	return g.seal(roster)
}

// seal checks all but the validators, and gives each meaning its one form.
func (g *Genesis) seal(roster *keys.Roster) error {
	g.Name = norm.NFC.String(g.Name)
	if err := checkName(g.Name); err != nil || g.Name == "" {
		return fault("name", cmp.Or(err, errors.New("the network needs a name")))
	}
	if year := g.Start.UTC().Year(); year < firstYear || year > lastYear {
		return faultf("start", "the year must be from %d to %d, not %d", firstYear, lastYear, year)
	}
	if err := g.checkCommittee(roster); err != nil {
		return fault("committee", err)
	}
	if err := cmp.Or(g.checkTiming(), g.checkChain(), g.checkVersion()); err != nil {
		return err
	}
	g.Start = g.Start.UTC()
	g.Timing.Window = cmp.Or(g.Timing.Window, g.Timing.Step)
	g.roster = roster
	g.id = g.hash()
	return nil
}

// Check says why the validator cannot be in a network with the lottery.
func (v Validator) Check(lottery eligibility.Lottery) error {
	if field, err := v.check(lottery); err != nil {
		return fault(field, err)
	}
	return nil
}

func (v Validator) check(lottery eligibility.Lottery) (field string, err error) {
	if err := checkName(v.Name); err != nil {
		return "name", err
	}
	if v.Stake == 0 || v.Stake > keys.MaxTotalStake {
		return "stake", fmt.Errorf("it must be from 1 to %d, not %d", keys.MaxTotalStake, v.Stake)
	}
	return "key", lottery.CheckKey(v.Key)
}

func (g *Genesis) checkValidators() (*keys.Roster, error) {
	if len(g.Validators) == 0 {
		return nil, faultf("validators", "a network needs at least one")
	}
	members := make([]keys.Member, len(g.Validators))
	var mute keys.Stake
	var firstMute error
	for i, v := range g.Validators {
		if field, err := v.check(g.Lottery); err != nil {
			err = fault(fmt.Sprintf("validators[%d].%s", i, field), err)
			// Anyone can bond a key that never signs, and a chain that moves from CometBFT brings it along.
			if field != "key" || len(g.Chain.ConsensusParams) == 0 {
				return nil, err
			}
			mute, firstMute = mute+v.Stake, cmp.Or(firstMute, err)
		}
		// An accent has two spellings, and which one a file holds depends on the keyboard.
		g.Validators[i].Name = norm.NFC.String(v.Name)
		members[i] = keys.Member{Key: v.Key, Stake: v.Stake}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		return nil, cmp.Or(g.duplicateKey(), fault("validators", err))
	}
	if 3*mute >= roster.Total() {
		return nil, fmt.Errorf("%w; and keys that can never sign must hold under a third of the stake", firstMute)
	}
	return roster, nil
}

func (g *Genesis) duplicateKey() error {
	seen := map[string]int{}
	for i, v := range g.Validators {
		if first, ok := seen[string(v.Key)]; ok {
			return faultf(fmt.Sprintf("validators[%d].key", i), "it is a duplicate of the key of validators[%d]", first)
		}
		seen[string(v.Key)] = i
	}
	return nil
}

// checkName keeps a name from moving a terminal's cursor or reordering a line.
func checkName(name string) error {
	unprintable := func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }
	switch size := len(norm.NFC.String(name)); {
	case size > maxNameSize:
		return fmt.Errorf("%d bytes are over the limit of %d", size, maxNameSize)
	case !utf8.ValidString(name) || slices.ContainsFunc([]rune(name), unprintable):
		return fmt.Errorf("%q holds a character that cannot be printed", name)
	case name != strings.TrimSpace(name):
		return fmt.Errorf("%q begins or ends with a space", name)
	}
	return nil
}

func (g *Genesis) checkCommittee(roster *keys.Roster) error {
	c, total := g.Committee, roster.Total()
	if err := c.Validate(); err != nil {
		return err
	}
	if c.Nodes < total || c.Nodes > total && (c.Protocol != eligibility.Chain || !c.Sampled()) {
		return fmt.Errorf("it was sized for a total stake of %d, and the validators hold %d; make the genesis again", c.Nodes, total)
	}
	if c.Protocol == eligibility.Chain && !c.Sampled() && c != c.For(total) {
		return errors.New("where everyone votes, a chain's quorums follow from its stake and cannot be set")
	}
	if roster.Len() > consensus.MaxTickets && c.Quorum > consensus.MaxTickets {
		return fmt.Errorf("a certificate holds at most %d tickets, so %d validators need a sampled committee: tolerate a smaller corrupt share",
			consensus.MaxTickets, roster.Len())
	}
	return nil
}

func (g *Genesis) checkTiming() error {
	switch err := g.Timing.Validate(); {
	case err != nil:
		return fault("timing", err)
	case g.synchronous() && (g.Slot <= 0 || g.Slot > longestWait):
		return faultf("timing.slot", "it must be above 0 and at most %s, not %s", longestWait, g.Slot)
	case !g.synchronous() && g.Slot != 0:
		return faultf("timing.slot", "only sync and phase-king have slots, and this is %s", g.Protocol())
	}
	return nil
}

func (g *Genesis) checkChain() error {
	c := &g.Chain
	switch {
	case g.Protocol() != eligibility.Chain && reflect.ValueOf(*c).IsZero():
		return nil
	case g.Protocol() != eligibility.Chain:
		return faultf("chain", "%s makes no blocks, and takes no settings for them", g.Protocol())
	case c.MaxBlockSize < smallestBlock || c.MaxBlockSize > consensus.MaxBlockSize:
		return faultf("chain.max_block_size", "it must be from %d to %d bytes, not %d", smallestBlock, consensus.MaxBlockSize, c.MaxBlockSize)
	case c.MaxTxSize < 1 || c.MaxTxSize > c.MaxBlockSize-headerRoom:
		return faultf("chain.max_tx_size", "to fit in a block it must be from 1 to %d bytes, not %d", c.MaxBlockSize-headerRoom, c.MaxTxSize)
	case c.BlockInterval < 0 || c.BlockInterval > longestWait:
		return faultf("chain.block_interval", "it must be from 0 to %s, not %s", longestWait, c.BlockInterval)
	case c.EmptyBlockInterval != 0 && g.Version < Version2:
		return faultf("chain.empty_block_interval", "a chain of version 1 never waits for a transaction")
	case c.EmptyBlockInterval != 0 && (c.EmptyBlockInterval <= c.BlockInterval || c.EmptyBlockInterval > longestWait):
		return faultf("chain.empty_block_interval", "it must be 0, or above the block interval of %s and at most %s, not %s", c.BlockInterval, longestWait, c.EmptyBlockInterval)
	case c.ClockTolerance <= 0 || c.ClockTolerance > longestWait:
		return faultf("chain.clock_tolerance", "it must be above 0 and at most %s, not %s", longestWait, c.ClockTolerance)
	case c.ValidatorDelay < shortestDelay || c.ValidatorDelay > longestDelay:
		return faultf("chain.validator_delay", "it must be from %d to %d heights, not %d", shortestDelay, longestDelay, c.ValidatorDelay)
	}
	if err := canonicalize("chain.consensus_params", &c.ConsensusParams); err != nil {
		return err
	}
	if len(c.ConsensusParams) > maxParamsSize {
		return faultf("chain.consensus_params", "%d bytes are over the limit of %d", len(c.ConsensusParams), maxParamsSize)
	}
	return canonicalize("chain.app_state", &c.AppState)
}

func canonicalize(path string, value *[]byte) (err error) {
	var canonical []byte
	if len(*value) > 0 {
		if canonical, err = jsonfile.Canonical(*value); err != nil {
			return faultf(path, "within it, %w", err)
		}
	}
	if *value = canonical; string(canonical) == "null" {
		*value = nil
	}
	return nil
}

func (g *Genesis) checkVersion() error {
	c := &g.Chain
	if g.Version = cmp.Or(g.Version, Version1); g.Version >= Version2 && g.Protocol() == eligibility.Chain {
		c.RepeatBlocks, c.RepeatTime = cmp.Or(c.RepeatBlocks, defaultRepeatBlocks), cmp.Or(c.RepeatTime, defaultRepeatTime)
	}
	if c.InitialHeight == 1 {
		c.InitialHeight = 0
	}
	switch {
	case g.Version > LatestVersion:
		return faultf("version", "this program reads versions up to %d, not %d", LatestVersion, g.Version)
	case g.Version == Version1 && (c.RepeatBlocks != 0 || c.RepeatTime != 0):
		return faultf("chain", "version 1 looks back for ever, and takes neither repeat_blocks nor repeat_time")
	case g.Version == Version1 && c.InitialHeight != 0:
		return faultf("chain.initial_height", "version 1 begins at height 1")
	case g.Version == Version1 && c.ConsensusParams != nil:
		return faultf("chain.consensus_params", "version 1 has none")
	case c.InitialHeight > highestStart:
		return faultf("chain.initial_height", "it must be at most %d, not %d", highestStart, c.InitialHeight)
	case g.Version == Version1:
		return nil
	case g.Protocol() != eligibility.Chain:
		return faultf("version", "%s has only version 1", g.Protocol())
	case c.RepeatBlocks > mostRepeatBlocks:
		return faultf("chain.repeat_blocks", "it must be from 1 to %d, not %d", mostRepeatBlocks, c.RepeatBlocks)
	case c.RepeatTime < time.Second || c.RepeatTime > longestWait:
		return faultf("chain.repeat_time", "it must be from 1s to %s, not %s", longestWait, c.RepeatTime)
	}
	return nil
}
