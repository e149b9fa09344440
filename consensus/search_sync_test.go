package consensus

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func TestNoRunOfSyncDisagrees(t *testing.T) {
	atEachDepth(t, searchRealSync)
}

func searchRealSync(t *testing.T, iterations Iteration) {
	for _, inputs := range [][2]Bit{{0, 0}, {0, 1}, {1, 0}, {1, 1}} {
		found := searchSync(t, iterations, inputs, (*synchronous).Step)
		if found.disagreement {
			t.Errorf("inputs %v: the nodes disagreed", inputs)
		}
		// Any bit that an honest node holds can win in any iteration, and no other bit can.
		for r := Iteration(1); r <= iterations; r++ {
			for b := range Bit(2) {
				want := slices.Contains(inputs[:], b) && (r > 1 || inputs[0] == inputs[1])
				if proof := (Claim{Commit, r, BitValue(b)}); found.proofs[proof] != want {
					t.Errorf("inputs %v: reaching %s is %t", inputs, proof, !want)
				}
			}
		}
	}
}

func TestTheSearchCatchesSyncWithoutItsConflictRule(t *testing.T) {
	if !searchSync(t, 1, [2]Bit{0, 1}, commitDespiteConflict).disagreement {
		t.Error("no disagreement was found")
	}
}

// The search covers nodes 0 and 1, and a corrupt node 2. Before each round the
// adversary shows each node any set of its own tickets. What an honest node sends
// reaches both in time, with its attachment, but a Propose may lose its draw.
type syncSearch struct {
	setup      *Setup
	iterations Iteration
	step       func(*synchronous, time.Duration, *Tally) []Action
}

const corruptNode keys.Index = 2

type syncNode struct {
	machine synchronous
	held    *Tally
	sent    []Verified // in this round
	said    string     // names what was sent
	decided Claim
}

type syncFindings struct {
	disagreement bool
	proofs       map[Claim]bool
}

func searchSync(t *testing.T, iterations Iteration, inputs [2]Bit, step func(*synchronous, time.Duration, *Tally) []Action) syncFindings {
	s := syncSearch{everyone(t, eligibility.Sync, 3, riggedLottery()), iterations, step}
	var start [2]syncNode
	for i := range start {
		start[i] = syncNode{machine: *NewMachine(s.setup, Node{Self: keys.Index(i)}).(*synchronous), held: NewTally(s.setup)}
		start[i].machine.Begin(BitValue(inputs[i]))
	}
	found, worlds, visited := syncFindings{proofs: map[Claim]bool{}}, map[[2]*syncNode]bool{{&start[0], &start[1]}: true}, 0
	// The clock is a machine that hears nothing, and so names each round in turn. One
	// round past the last Commit lets it be counted.
	for clock := start[0].machine; clock.iteration <= iterations || clock.next == Status; clock.advance() {
		next, outcomes, hear := map[[2]*syncNode]bool{}, map[*syncNode][]*syncNode{}, hearing()
		for world := range worlds {
			for _, n := range world {
				if outcomes[n] == nil {
					outcomes[n] = s.outcomes(*n, clock)
				}
			}
			for _, a := range outcomes[world[0]] {
				for _, b := range outcomes[world[1]] {
					found.proofs[a.decided], found.proofs[b.decided] = true, true
					if !a.decided.IsZero() && !b.decided.IsZero() {
						found.disagreement = found.disagreement || a.decided.Value != b.decided.Value
						continue
					}
					after := [2]*syncNode{hear(a, a, b), hear(b, a, b)}
					next[after] = true
				}
			}
		}
		worlds, visited = next, visited+len(next)
	}
	t.Logf("inputs %v: %d worlds", inputs, visited)
	return found
}

// outcomes is every distinct way in which the node can play the clock's round.
func (s syncSearch) outcomes(n syncNode, clock synchronous) (all []*syncNode) {
	if !n.decided.IsZero() {
		return []*syncNode{&n}
	}
	offers, seen := s.offers(n, clock), map[string]bool{}
	for chosen := range 1 << len(offers) {
		next := n
		next.held = n.held.Clone()
		for i, v := range offers {
			if chosen&(1<<i) != 0 {
				next.held.AddCertificate([]Verified{v})
			}
		}
		var lost bool
		for _, action := range s.step(&next.machine, clock.due(), next.held) {
			switch a := action.(type) {
			case Attempt:
				next.sent = append(slices.Clone(next.held.Tickets(a.Attached)), granted(a.Claim, n.machine.self))
				lost = a.Claim.Kind == Propose
			case Decide:
				next.decided = a.Proof
			}
		}
		next.said = fmt.Sprint(next.sent)
		if key := next.key() + next.said; !seen[key] {
			seen[key], all = true, append(all, &next)
			if silent := next; lost {
				silent.sent, silent.said = nil, ""
				all = append(all, &silent)
			}
		}
	}
	return all
}

// offers leaves out only tickets that no rule reads yet, or ever again. Those that
// are early are offered when their round comes.
func (s syncSearch) offers(n syncNode, clock synchronous) (offers []Verified) {
	for b := range Bit(2) {
		var claims []Claim
		for r := Iteration(1); r <= clock.iteration; r++ {
			for _, c := range []Claim{{Vote, r, BitValue(b)}, {Commit, r, BitValue(b)}} {
				if n.held.Seats(c) > 0 || c.Kind == Vote && r == clock.iteration && clock.next == Commit {
					claims = append(claims, c)
				}
			}
		}
		if clock.iteration > 1 && clock.next >= Vote {
			claims = append(claims, Claim{Propose, clock.iteration, BitValue(b)})
		}
		for _, c := range claims {
			if v := granted(c, corruptNode); !n.held.Has(c, corruptNode) && (!n.held.Certified(c) || c.Kind == Propose) {
				v.rank = 0
				offers = append(offers, v)
			}
		}
	}
	return offers
}

// hearing returns a function that gives a node what a and b sent. Nodes that end up
// alike are one pointer.
func hearing() func(n, a, b *syncNode) *syncNode {
	type event struct {
		n    *syncNode
		a, b string
	}
	heard, distinct := map[event]*syncNode{}, map[string]*syncNode{}
	return func(n, a, b *syncNode) *syncNode {
		e := event{n, a.said, b.said}
		if heard[e] == nil {
			after := n.hear(a.sent, b.sent)
			key := after.key()
			distinct[key] = cmp.Or(distinct[key], &after)
			heard[e] = distinct[key]
		}
		return heard[e]
	}
}

func (n syncNode) hear(first, second []Verified) syncNode {
	n.held, n.sent, n.said = n.held.Clone(), nil, ""
	for _, v := range slices.Concat(first, second) {
		if v.claim.Kind == Propose && v.Sender() != corruptNode {
			v.rank = eligibility.Rank(1 + v.Sender())
		}
		n.held.AddCertificate([]Verified{v})
	}
	return n
}

// key holds all that can matter to the node from now on.
func (n syncNode) key() string {
	key, r := []byte{byte(n.machine.self)}, n.machine.iteration
	if !n.decided.IsZero() {
		return string(n.decided.appendTo(key))
	}
	key = append(key, byte(n.machine.input.form))
	if next := n.machine.next; next == Propose || next == Vote {
		key = n.machine.noted[1].appendTo(n.machine.noted[0].appendTo(key))
	}
	for _, c := range n.held.Claims() {
		seats := n.held.Seats(c)
		lone := seats == 1 && n.held.Has(c, corruptNode)
		if lone {
			seats = 0
		}
		if c.Kind == Commit || c.Kind == Vote && (c.Iteration == r || !lone && !n.held.Highest(c.Value).outranks(c)) {
			key = append(c.appendTo(key), byte(min(seats, 2)))
		}
	}
	for _, p := range n.held.Proposals(r) {
		key = append(p.claim.appendTo(key), byte(p.Sender()))
	}
	return string(key)
}
