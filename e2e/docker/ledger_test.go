//go:build docker

package docker

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A ledger gives peers their inputs, and checks every decision that any of them reports.
type ledger struct {
	genesis *genesis.Genesis
	// opened is the last instance; they count from 1.
	opened    consensus.Instance
	unanimous map[consensus.Instance]consensus.Bit
	decided   map[consensus.Instance]genesis.Decision
	random    *rand.Rand
}

func newLedger(g *genesis.Genesis) *ledger {
	return &ledger{
		genesis: g, random: rand.New(rand.NewPCG(4, 2)),
		unanimous: map[consensus.Instance]consensus.Bit{}, decided: map[consensus.Instance]genesis.Decision{},
	}
}

// open starts more instances without waiting. A third have equal inputs, and the rest split ones.
func (l *ledger) open(t *testing.T, count int, voters []*peer) {
	t.Helper()
	for range count {
		l.opened++
		input, split := consensus.Bit(l.random.IntN(2)), l.opened%3 != 0
		if !split {
			l.unanimous[l.opened] = input
		}
		for _, i := range l.random.Perm(len(voters)) {
			if _, err := voters[i].api.Agree(t.Context(), l.opened, input, 0); err != nil && !errors.Is(err, client.ErrWaiting) {
				t.Fatalf("%s refuses an input for instance %d: %v", voters[i].name, l.opened, err)
			}
			if split {
				input ^= 1
			}
		}
	}
}

// settle waits until each peer has decided every instance.
func (l *ledger) settle(t *testing.T, peers []*peer) {
	t.Helper()
	ctx, cancel := patience(t)
	defer cancel()
	for _, p := range peers {
		for k := consensus.Instance(1); k <= l.opened; k++ {
			d, err := p.api.Decision(ctx, k, client.MaxWait)
			if err != nil {
				t.Fatalf("%s has not decided instance %d: %v", p.name, k, err)
			}
			l.record(t, p, k, d)
		}
	}
}

// heldBy lists the instances that the peer has decided by now.
func (l *ledger) heldBy(t *testing.T, p *peer) (held []consensus.Instance) {
	t.Helper()
	for k := consensus.Instance(1); k <= l.opened; k++ {
		d, err := p.api.Decision(t.Context(), k, 0)
		if isNotFound(err) {
			continue
		}
		check(t, err)
		l.record(t, p, k, d)
		held = append(held, k)
	}
	return held
}

func (l *ledger) record(t *testing.T, p *peer, k consensus.Instance, d genesis.Decision) {
	t.Helper()
	if err := d.Verify(l.genesis); err != nil || d.Instance != k {
		t.Fatalf("%s gives a bad proof for instance %d: %v", p.name, k, err)
	}
	if other, ok := l.decided[k]; ok && other.Value != d.Value {
		t.Fatalf("disagreement in instance %d: %s has %+v, and another peer had %+v", k, p.name, d, other)
	}
	if input, ok := l.unanimous[k]; ok && input != d.Value {
		t.Fatalf("instance %d decided %d, though every input was %d", k, d.Value, input)
	}
	l.decided[k] = d
}

func isNotFound(err error) bool {
	refusal, ok := errors.AsType[*client.Error](err)
	return ok && refusal.Status == http.StatusNotFound
}
