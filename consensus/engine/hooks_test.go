package engine_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
)

func TestOneSetOfHooksTellsEnginesApart(t *testing.T) {
	var told []string
	hooksOf := func(name string) engine.InstanceHooks {
		return engine.InstanceHooks{
			Counted: func(s *consensus.Setup, tickets []consensus.Verified) {
				told = append(told, fmt.Sprintf("%s: %d in %d", name, len(tickets), s.Instance))
			},
			Equivocated: func(s *consensus.Setup, _, _ consensus.Verified) {
				told = append(told, fmt.Sprintf("%s: offence in %d", name, s.Instance))
			},
		}
	}
	cfg := engine.Config{
		InstanceHooks: []engine.InstanceHooks{hooksOf("first"), {}, hooksOf("second")},
		Hooks:         engine.Hooks{Counted: func([]consensus.Verified) { told = append(told, "plain") }},
	}
	pools := map[consensus.Instance]*engine.Pool{}
	for _, k := range []consensus.Instance{8, 9} {
		cfg.Setup = setupOf(t, eligibility.Chain, eligibility.Ideal(1), equalStakes(7)...)
		cfg.Setup.Instance = k
		pools[k] = poolOf(t, cfg)
	}
	a, b := claimOf(consensus.Vote, 1, 'a'), claimOf(consensus.Vote, 1, 'b')
	wantCounted(t, 3)(pools[9].Deliver(a, draw(pools[9].Setup(), a)[:3]))
	wantCounted(t, 2)(pools[8].Deliver(a, draw(pools[8].Setup(), a)[:2]))
	if want := []string{"first: 3 in 9", "second: 3 in 9", "plain", "first: 2 in 8", "second: 2 in 8", "plain"}; !slices.Equal(told, want) {
		t.Errorf("told %q", told)
	}
	wantCounted(t, 1)(pools[8].Deliver(b, draw(pools[8].Setup(), b)[:1]))
	if !slices.Contains(told, "first: offence in 8") || !slices.Contains(told, "second: offence in 8") {
		t.Errorf("told %q", told)
	}
}
