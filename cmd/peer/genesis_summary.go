package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// listedValidators is how many of the largest the text names.
const listedValidators = 32

type genesisSummary struct {
	NetworkID  consensus.Hash `json:"network_id"`
	Name       string         `json:"name"`
	Start      time.Time      `json:"start"`
	Validators int            `json:"validators"`
	eligibility.Committee
	Sampled       bool                `json:"sampled"`
	FailureLog2   float64             `json:"failure_log2"`
	Administrator keys.PublicKey      `json:"administrator,omitempty"`
	Version       genesis.Version     `json:"version"`
	ValidatorList []genesis.Validator `json:"validator_list"`
	Warnings      []string            `json:"warnings"`
	// Notes tell what an import did not keep as it was.
	Notes []string `json:"notes,omitempty"`
}

func summaryOf(g *genesis.Genesis) genesisSummary {
	c := g.Setup(0).Committee
	return genesisSummary{
		g.ID(), g.Name, g.Start, len(g.Validators), c, c.Sampled(), max(c.FailureLog2(), lowestFailureLog2), kv.AdministratorOf(g),
		g.Version, g.Validators, stakeWarnings(g), nil,
	}
}

func describeGenesis(g *genesis.Genesis) string {
	var b strings.Builder
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "%-14s %s\n", name, fmt.Sprintf(format, args...))
	}
	setup := g.Setup(0)
	c := setup.Committee
	row("network id", "%s", g.ID())
	row("network", "%s, running %s from %s", g.Name, g.Protocol(), g.Start.Format(time.RFC3339Nano))
	row("validators", "%d, with a total stake of %s, of which %s may be corrupt", len(g.Validators), words.Commas(c.Nodes), words.Commas(c.Corrupt))
	largest := byStake(g)
	for _, v := range largest[:min(len(largest), listedValidators)] {
		row("", "%.16s  %5.1f%%  stake %s  %s", v.Key.String(), 100*float64(v.Stake)/float64(c.Nodes), words.Commas(v.Stake), v.Name)
	}
	if more := len(largest) - listedValidators; more > 0 {
		row("", "and %s more, which --json lists", words.Commas(more))
	}
	if admin := kv.AdministratorOf(g); admin != nil {
		row("administrator", "%s, who alone may change them", admin)
	}
	if g.Version >= genesis.Version2 {
		row("retries", "are known for %s blocks and for %s, whichever is longer (genesis version %d)", words.Commas(g.Chain.RepeatBlocks), g.Chain.RepeatTime, g.Version)
	}
	if chain := g.Chain; chain.ConsensusParams != nil {
		row("blocks", "from height %s, of up to %s bytes, at least %s apart", words.Commas(g.FirstHeight()), words.Commas(chain.MaxBlockSize), chain.BlockInterval)
	}
	if c.Sampled() {
		row("committee", "%s seats are drawn, and %s are a quorum", words.Commas(c.Size), words.Commas(c.Quorum))
	} else {
		row("committee", "everyone votes, and a stake of %s is a quorum", words.Commas(c.Quorum))
	}
	if bound := c.FailureLog2(); math.IsInf(bound, -1) {
		row("failure bound", "0: no draw can make it fail")
	} else {
		row("failure bound", "%s in one instance or height", powerOfTwo(bound))
	}
	if setup.Synchronous() {
		row("timing", "an instance starts every %s; safe only while messages and clocks stay within the step of %s", g.Slot, g.Timing.Step)
	}
	if g.Protocol() == eligibility.PhaseKing {
		_, end, _ := setup.Round(consensus.Vote, consensus.Iteration(c.Iterations))
		row("length", "each instance takes %d iterations, which is %s", c.Iterations, end)
	}
	for _, warning := range stakeWarnings(g) {
		row("warning", "%s", warning)
	}
	return b.String()
}

// byStake has the largest first.
func byStake(g *genesis.Genesis) []genesis.Validator {
	return slices.SortedStableFunc(slices.Values(g.Validators), func(a, b genesis.Validator) int { return cmp.Compare(b.Stake, a.Stake) })
}

// stakeWarnings tells of single keys that the network cannot do without, or cannot stand against.
func stakeWarnings(g *genesis.Genesis) []string {
	c, warnings := g.Setup(0).Committee, []string{}
	// A key's expected seats, which are its stake where everyone votes.
	seats := func(stake keys.Stake) float64 { return float64(stake) * min(float64(c.Size)/float64(c.Nodes), 1) }
	largest := byStake(g)
	for _, v := range largest[:min(len(largest), listedValidators)] {
		name := fmt.Sprintf("%s holds %s of the stake of %s", cmp.Or(v.Name, fmt.Sprintf("%.16s", v.Key.String())), words.Commas(v.Stake), words.Commas(c.Nodes))
		switch {
		case seats(v.Stake) >= float64(c.Quorum):
			warnings = append(warnings, name+", and so decides alone")
		case seats(c.Nodes-v.Stake) < float64(c.Quorum):
			warnings = append(warnings, name+", and so the network stops whenever it does")
		case v.Stake > c.Corrupt:
			warnings = append(warnings, name+", which is more than may be corrupt")
		}
	}
	return warnings
}
