package sim_test

import (
	"os"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

var (
	fifth, _ = eligibility.ParseShare("0.2")
	most     eligibility.Share
)

// trials picks between the quick and the long form of a test.
func trials(quick, long int) int {
	if os.Getenv("TOMBOLA_LONG") == "1" {
		return long
	}
	return quick
}

// inModel lists the adversaries that the protocol must withstand.
func inModel(protocol eligibility.Protocol) []adversary.Name {
	return slices.DeleteFunc(adversary.Names(), func(name adversary.Name) bool {
		return name == adversary.Erase || name == adversary.Impersonate || name == adversary.Grind && protocol != eligibility.Chain
	})
}

func play(t testing.TB, name adversary.Name, c sim.Config) *sim.Result {
	t.Helper()
	c.Adversary = name.New
	return run(t, c)
}

func run(t testing.TB, c sim.Config) *sim.Result {
	t.Helper()
	result, err := sim.Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func wantSound(t testing.TB, r *sim.Result) {
	t.Helper()
	if r.Failed > 0 {
		t.Errorf("%d of %d trials failed; the first:\n%.6000s", r.Failed, r.Trials, r.Trace)
	}
}
