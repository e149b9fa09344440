package sim_test

import (
	"math"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
)

func TestBadConfigs(t *testing.T) {
	for cause, change := range map[string]func(*sim.Config){
		"unknown protocol":    func(c *sim.Config) { c.Protocol = "" },
		"nodes, not 0":        func(c *sim.Config) { c.Nodes = 0 },
		"trials, not -1":      func(c *sim.Config) { c.Trials = -1 },
		"pass the largest":    func(c *sim.Config) { c.Seed, c.Trials = math.MaxUint64, 2 },
		"faulty, not 200":     func(c *sim.Config) { c.Budget = 200 },
		"unknown inputs":      func(c *sim.Config) { c.Inputs = "2" },
		"unknown eligibility": func(c *sim.Config) { c.Eligibility = "some" },
		"size and its quorum": func(c *sim.Config) { c.Quorum = 5 },
		"committee is 300":    func(c *sim.Config) { c.Committee, c.Quorum = 300, 5 },
		"no committee to set": func(c *sim.Config) { c.Committee, c.Quorum, c.Eligibility = 30, 5, sim.Everyone },
		"no weak quorum":      func(c *sim.Config) { c.Committee, c.Quorum, c.WeakQuorum = 30, 5, 2 },
		"not run on ecvrf":    func(c *sim.Config) { c.Lottery, c.Eligibility = eligibility.ECVRF(), sim.Round },
		"use the ideal one":   func(c *sim.Config) { c.Lottery, c.Nodes = eligibility.ECVRF(), sim.MaxRealNodes+1 },
		"can speak":           func(c *sim.Config) { c.Nodes, c.Corrupt = sim.MaxSpeakers+1, most },
		"0 to 199, not 200":   func(c *sim.Config) { c.Broadcast, c.Sender = true, 200 },
		"runs on sync":        func(c *sim.Config) { c.Broadcast, c.Protocol = true, eligibility.Chain },
	} {
		c := smallSync
		change(&c)
		if _, err := sim.Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}

func FuzzParseNames(f *testing.F) {
	f.Add(" Round\r\n")
	f.Add("1")
	f.Fuzz(func(t *testing.T, text string) {
		c := smallSync
		kind, kindErr := sim.ParseEligibility(text)
		inputs, inputsErr := consensus.ParseInputs(text)
		c.Eligibility, c.Inputs = kind, inputs
		if err := c.Validate(); err != nil || kindErr == nil && inputsErr == nil || (kind == "") != (kindErr != nil) {
			t.Errorf("%q gave %q and %q: %v", text, kind, inputs, err)
		}
	})
}
