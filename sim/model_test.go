package sim_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// A script is an adversary that moves once, on the first multicast.
type script struct {
	move func(w *sim.World, m *sim.Message)
	done bool
}

func (*script) Start(*sim.World) {}

func (s *script) Act(w *sim.World, heard []*sim.Message) {
	if !s.done && len(heard) > 0 {
		s.done = true
		s.move(w, heard[0])
	}
}

func scripted(c sim.Config, move func(w *sim.World, m *sim.Message)) sim.Config {
	c.Adversary = func() sim.Adversary { return &script{move: move} }
	return c
}

var smallSync = sim.Config{Protocol: eligibility.Sync, Nodes: 200, Corrupt: fifth, Inputs: consensus.OneInputs}

func TestMovesOutsideTheModelEndTheRun(t *testing.T) {
	for cause, move := range map[string]func(*sim.World, *sim.Message){
		"past its round":     func(w *sim.World, m *sim.Message) { w.Delay(m, 2*sim.Delta) },
		"not just heard":     func(w *sim.World, m *sim.Message) { w.Delay(w.Gather(m.Claim()), sim.Delta) },
		"no multicast":       func(w *sim.World, m *sim.Message) { w.Erase(w.Gather(m.Claim())) },
		"outside steps":      func(w *sim.World, m *sim.Message) { w.Send(m, sim.Audience{}, -1) },
		"node 200 of 200":    func(w *sim.World, _ *sim.Message) { w.Corrupt(200) },
		"not corrupted":      func(w *sim.World, _ *sim.Message) { w.Build(sim.Block{Author: 3}) },
		"without corrupting": func(w *sim.World, m *sim.Message) { w.Forge(m.Claim(), w.Imagine(m.Claim())) },
	} {
		if _, err := sim.Run(t.Context(), scripted(smallSync, move)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}

func TestTicketsComeOnlyWithCorruption(t *testing.T) {
	r := run(t, scripted(smallSync, func(w *sim.World, m *sim.Message) {
		c := m.Claim()
		if w.Draw(c).Len() != 0 || w.Seats(c) != 0 || w.Foresee(c) != nil || w.Setup().Lottery != nil {
			t.Error("the adversary knows tickets before it has corrupted anyone")
		}
		heard := w.Gather(c).Len()
		var taken []keys.Index
		for _, sender := range m.Senders() {
			if w.Corrupt(sender) {
				taken = append(taken, sender)
			}
		}
		if got := w.Draw(c).Senders(); len(taken) != 40 || !slices.Equal(got, taken) {
			t.Errorf("corrupted %v, and drew for %v", taken, got)
		}
		if w.Gather(c).Len() != heard || int(w.Strength(c)) != heard {
			t.Error("a speaker that was corrupted counts twice")
		}
		if w.Draw(consensus.Claim{Kind: consensus.Vote, Iteration: 257, Value: c.Value}).Len() != 0 {
			t.Error("drew for a claim that sync never makes")
		}
		if w.Crash(sim.Audience{}, w.Now()) {
			t.Error("crashed nodes past the budget")
		}
	}))
	// What the corrupted voters had said still arrived.
	if wantSound(t, r); r.MeanIterations != 1 || r.MeanCorruptions != 40 {
		t.Errorf("%+v", r.Outcomes)
	}
}

func TestAStaticCommitteeIsPublicAndFixed(t *testing.T) {
	c := smallSync
	c.Eligibility = sim.Static
	run(t, scripted(c, func(w *sim.World, m *sim.Message) {
		later := w.Foresee(consensus.Claim{Kind: consensus.Commit, Iteration: 9, Value: consensus.BitValue(0)})
		if voters := w.Gather(m.Claim()).Senders(); len(later) == 0 || !slices.Equal(later, voters) {
			t.Errorf("foresaw %v, and %v voted", later, voters)
		}
	}))
}

// A node that hears nothing never decides, and the judge must say so.
func TestAnIsolatedNodeIsUndecided(t *testing.T) {
	r := run(t, scripted(sim.Config{Protocol: eligibility.PartialSync, Nodes: 4, Inputs: consensus.OneInputs, Budget: 3}, func(w *sim.World, _ *sim.Message) {
		for node := range keys.Index(3) {
			w.Corrupt(node)
		}
	}))
	if trial := r.Outcomes[0]; !trial.Undecided || trial.Inconsistent || trial.Invalid || r.Trace.Trial != trial {
		t.Errorf("%+v", trial)
	}
}

func TestADecidedBadBlockBreaksValidity(t *testing.T) {
	for _, block := range []sim.Block{{Invalid: true}, {Missing: true}, {}} {
		r := run(t, scripted(sim.Config{Protocol: eligibility.Chain, Nodes: 4, Budget: 3}, func(w *sim.World, _ *sim.Message) {
			for node := range keys.Index(3) {
				w.Corrupt(node)
			}
			w.Send(w.Draw(consensus.Claim{Kind: consensus.Commit, Iteration: 1, Value: w.Build(block)}), sim.Audience{}, w.Now())
		}))
		if trial := r.Outcomes[0]; trial.Invalid != (block != sim.Block{}) || trial.Undecided {
			t.Errorf("%+v: %+v", block, trial)
		}
	}
}

// Sharing machines and tallies must be an economy and nothing more. The attacks
// here are those whose play does not depend on how tickets are bundled.
func TestSharingChangesNothing(t *testing.T) {
	for _, protocol := range eligibility.Protocols() {
		names := []adversary.Name{adversary.None, adversary.Silent, adversary.Equivocate, adversary.Restart}
		c := sim.Config{Protocol: protocol, Nodes: 24, Corrupt: fifth, Committee: 16, Quorum: 10, Security: 2, Inputs: consensus.RandomInputs, Trials: trials(8, 200)}
		for _, name := range names {
			t.Run(fmt.Sprint(protocol, "/", name), func(t *testing.T) {
				shared, apart := play(t, name, c).Outcomes, play(t, name, sim.Unshared(c)).Outcomes
				for i := range shared {
					if shared[i] != apart[i] {
						t.Errorf("shared: %+v\napart:  %+v", shared[i], apart[i])
					}
				}
			})
		}
	}
}

func TestRealLotteries(t *testing.T) {
	for _, lottery := range []eligibility.Lottery{eligibility.ECVRF(), eligibility.Pairing()} {
		c := sim.Config{Protocol: eligibility.Chain, Nodes: 7, Lottery: lottery, Trials: 2}
		wantSound(t, play(t, adversary.Restart, c))

		c = sim.Config{Protocol: eligibility.Sync, Nodes: 20, Corrupt: fifth, Committee: 16, Quorum: 5, Budget: 5, Lottery: lottery, Inputs: consensus.OneInputs, Trace: true}
		r := play(t, adversary.Impersonate, c)
		if wantSound(t, r); !strings.Contains(r.Trace.String(), "of which 0 pass") {
			t.Errorf("%s:\n%s", lottery.Name(), r.Trace)
		}
	}
}

func TestATrialDependsOnItsSeedAlone(t *testing.T) {
	for _, name := range adversary.Names() {
		c := sim.Config{Protocol: eligibility.Chain, Nodes: 60, Corrupt: fifth, Committee: 30, Quorum: 19, Trials: 4, Seed: 10, Trace: true}
		first := play(t, name, c)
		previous := runtime.GOMAXPROCS(1)
		again := play(t, name, c)
		runtime.GOMAXPROCS(previous)
		if !reflect.DeepEqual(first, again) {
			t.Errorf("%s: two runs differ", name)
		}
		c.Trials, c.Seed = 1, 13
		if alone := play(t, name, c).Outcomes[0]; alone != first.Outcomes[3] {
			t.Errorf("%s: %+v alone, and %+v as the fourth", name, alone, first.Outcomes[3])
		}
	}
}

func TestAnAdversaryThatDoesNotReplayIsReported(t *testing.T) {
	var plays atomic.Int32
	c := scripted(smallSync, func(w *sim.World, _ *sim.Message) {
		if plays.Add(1) > 1 {
			w.Corrupt(0)
		}
	})
	c.Trace = true
	if _, err := sim.Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), "World.Rand") {
		t.Errorf("got %v", err)
	}
}

type spinner struct{ script }

func (*spinner) Act(w *sim.World, _ []*sim.Message) { w.Wake(w.Now()) }

func TestAnAdversaryCannotStopTime(t *testing.T) {
	c := smallSync
	c.Adversary = func() sim.Adversary { return new(spinner) }
	if _, err := sim.Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), "turns") {
		t.Errorf("got %v", err)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := scripted(smallSync, func(*sim.World, *sim.Message) { cancel() })
	c.Trials = sim.MaxTrials
	if _, err := sim.Run(ctx, c); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
