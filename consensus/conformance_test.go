package consensus_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/conformance"
	"github.com/tombola-bft/tombola/keys"
)

// An attack has three real machines, and a corrupt fourth that has every ticket. It passes on only
// the honest tickets that exist, so it can be played on any rules. It follows proof/Broken.v.
type attack struct {
	setup *consensus.Setup
	rules consensus.Rules
	trace *conformance.Trace
	nodes [3]victim
}

type victim struct {
	machine consensus.Machine
	held    *consensus.Tally
	journal []consensus.Record
	now     time.Duration
	decided consensus.Value
}

const corrupt keys.Index = 3

func newAttack(t *testing.T, rules consensus.Rules) *attack {
	a := &attack{setup: consensus.FourWhoAlwaysWin(t), rules: rules}
	a.trace = conformance.New(a.setup)
	a.trace.Corrupted(corrupt)
	for i, bit := range []consensus.Bit{0, 0, 1} {
		node := keys.Index(i)
		a.nodes[i] = victim{machine: consensus.NewMachine(a.setup, consensus.Node{Self: node}), held: consensus.NewTally(a.setup)}
		a.nodes[i].machine.Begin(consensus.BitValue(bit))
		a.trace.Given(node, consensus.BitValue(bit))
		a.wait(0, node)
	}
	a.show(consensus.Input, 1, 0, 0, 1, 2)
	a.show(consensus.Input, 1, 1, 0, 1, 2)
	return a
}

// wait lets time pass for the nodes, and has them do all that is due.
func (a *attack) wait(d time.Duration, nodes ...keys.Index) {
	for _, node := range nodes {
		v := &a.nodes[node]
		v.now += d
		for more := true; more; {
			actions := a.rules.Step(v.machine, v.now, v.held, v.journal)
			for _, action := range actions {
				a.trace.Stepped(node, action, v.held)
				if r, ok := consensus.RecordOf(action, v.held); ok {
					v.journal = append(v.journal, r)
					a.trace.Journaled(node, r)
				}
				if d, ok := action.(consensus.Decide); ok {
					v.decided = d.Value
				}
			}
			more = len(actions) > 0 && v.decided.IsZero()
		}
	}
}

// show gives the nodes every ticket that there is for the claim, or the corrupt node's proposal.
func (a *attack) show(kind consensus.Kind, r consensus.Iteration, bit consensus.Bit, nodes ...keys.Index) {
	c := consensus.Claim{Kind: kind, Iteration: r}
	if kind != consensus.Status {
		c.Value = consensus.BitValue(bit)
	}
	tickets := []consensus.Verified{consensus.Granted(c, corrupt)}
	for i, v := range a.nodes {
		if kind != consensus.Propose && slices.ContainsFunc(v.journal, func(r consensus.Record) bool { return r.Attempt == c }) {
			tickets = append(tickets, consensus.Granted(c, keys.Index(i)))
		}
	}
	for _, node := range nodes {
		a.nodes[node].held.AddCertificate(tickets)
		a.wait(0, node)
	}
}

func (a *attack) vote(r consensus.Iteration, bit consensus.Bit, nodes ...keys.Index) {
	a.show(consensus.Propose, r, bit, nodes...)
	a.wait(time.Duration(r)*time.Second, nodes...)
}

// decide has some nodes lock on the bit, and the first of them decide it.
func (a *attack) decide(r consensus.Iteration, bit consensus.Bit, nodes ...keys.Index) {
	a.show(consensus.Vote, r, bit, nodes...)
	a.show(consensus.Commit, r, bit, nodes[0])
}

// overturn takes nodes 1 and 2 into the second iteration, and has them decide 1 there.
func (a *attack) overturn() {
	a.wait(time.Minute, 2)
	a.show(consensus.Status, 2, 0, 1, 2)
	a.vote(2, 1, 1, 2)
	a.decide(2, 1, 2, 1)
}

func (a *attack) restart(node keys.Index) {
	v := &a.nodes[node]
	var err error
	v.machine, v.held, err = consensus.Restore(consensus.Verifier{Setup: a.setup, Proofs: a.setup.Lottery.NewVerifier()}, consensus.Node{Self: node}, v.journal)
	must.Do(err)
	a.rules.Restored(v.machine)
	a.trace.Restored(node, v.machine, v.journal)
	a.show(consensus.Input, 1, 1, node)
}

// Each begins once nodes 0 and 1 have voted for 0, and has the line at which the broken rule shows.
var attacks = map[string]struct {
	play func(*attack)
	line string
}{
	"deciding on f+1 commits": {func(a *attack) { a.decide(1, 0, 0); a.overturn() }, "0 receive commit 1 0 3 0"},
	"no lock":                 {func(a *attack) { a.decide(1, 0, 0, 1); a.overturn() }, "1 attempt vote 2 1"},
	"two votes in an iteration": {func(a *attack) {
		a.vote(1, 1, 1, 2)
		a.decide(1, 0, 0, 1)
		a.decide(1, 1, 2, 1)
	}, "1 attempt vote 1 1"},
	"committing in a past iteration": {func(a *attack) { a.overturn(); a.decide(1, 0, 0, 1) }, "1 attempt commit 1 0"},
	"losing the lock in a restart":   {func(a *attack) { a.decide(1, 0, 0, 1); a.restart(1); a.overturn() }, "1 restart 1 true true"},
}

func (a *attack) forked() bool {
	first, second := a.nodes[0].decided, a.nodes[2].decided
	return !first.IsZero() && !second.IsZero() && first != second
}

func TestEachBrokenRuleForksAndDoesNotConform(t *testing.T) {
	for name, rules := range consensus.BrokenRules {
		t.Run(name, func(t *testing.T) {
			sound, broken := newAttack(t, consensus.SoundRules), newAttack(t, rules)
			for _, a := range []*attack{sound, broken} {
				a.vote(1, 0, 0, 1)
				attacks[name].play(a)
			}
			if sound.forked() || !broken.forked() {
				t.Fatalf("the sound rules forked: %t, and the broken ones: %t\n%s", sound.forked(), broken.forked(), broken.trace)
			}
			conformance.Require(t)
			if _, err := conformance.Check(sound.trace.String()); err != nil {
				t.Errorf("with the sound rules: %v", err)
			}
			path := filepath.Join(t.TempDir(), "broken.trace")
			must.Do(os.WriteFile(path, []byte(broken.trace.String()), 0o600))
			if _, err := conformance.CheckFile(path); !errors.Is(err, conformance.ErrRejected) || !strings.Contains(err.Error(), ": "+attacks[name].line+"\n") {
				t.Errorf("with the broken rule: %v", err)
			}
		})
	}
}
