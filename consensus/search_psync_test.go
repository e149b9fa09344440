package consensus

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func TestNoRunOfPsyncDisagrees(t *testing.T) {
	atEachDepth(t, func(t *testing.T, iterations Iteration) {
		found := searchPsync(t, iterations, psyncRules{step: realStep, restored: func(*partialSync) {}})
		if found.disagreement != nil || found.rivalCertificates {
			t.Errorf("disagreement after %v; rival certificates: %t", found.disagreement, found.rivalCertificates)
		}
		if want := 2 * int(iterations); len(found.proofs) != want {
			t.Errorf("the search reached only %v of the %d possible decisions", found.proofs, want)
		}
	})
}

func atEachDepth(t *testing.T, search func(*testing.T, Iteration)) {
	t.Run("2 iterations", func(t *testing.T) { search(t, 2) })
	t.Run("3 iterations", func(t *testing.T) {
		if os.Getenv("TOMBOLA_LONG") != "1" {
			t.Skip("set TOMBOLA_LONG=1 for the long search")
		}
		search(t, 3)
	})
}

func TestTheSearchCatchesBrokenPsync(t *testing.T) {
	for name, rules := range brokenRules {
		t.Run(name, func(t *testing.T) {
			found := searchPsync(t, 2, rules)
			if found.disagreement == nil {
				t.Error("no disagreement was found")
			}
			t.Log(found.disagreement)
		})
	}
	t.Run("two votes and one commit", func(t *testing.T) {
		if !searchPsync(t, 1, psyncRules{step: voteTwice}).rivalCertificates {
			t.Error("no iteration certified both bits")
		}
	})
}

// The search covers three honest nodes and one corrupt one, which holds a ticket for
// every claim. The adversary orders every delivery, deadline, pause and restart. It
// is also given each weak certificate for nothing, which is more than inputs and
// time-outs could ever give it. So nodes affect one another by Votes and Commits alone.
//
// That lets each node be explored apart. Its states are found once. A world is then,
// for each node, what it has said and the set of states that it could be in.
type psyncSearch struct {
	t          *testing.T
	setup      *Setup
	rules      psyncRules
	iterations Iteration

	states  []*nodeState
	numbers map[nodeKey]int32
	views   []*nodeView
	viewIDs map[string]int32
	futures map[[2]int32]future
	tallies map[delivery]*Tally
}

// A speech is a set of Votes and Commits, a bit for each.
type speech uint16

func speechOf(c Claim) speech {
	if c.Kind != Vote && c.Kind != Commit {
		return 0
	}
	b, _ := c.Value.Bit()
	return 1 << (4*(int(c.Iteration)-1) + 2*int(c.Kind-Vote) + int(b))
}

func (s speech) String() string {
	var claims []Claim
	for i := range 16 {
		if s&(1<<i) != 0 {
			claims = append(claims, Claim{Vote + Kind(i/2%2), Iteration(i/4 + 1), BitValue(Bit(i % 2))})
		}
	}
	return fmt.Sprint(claims)
}

type nodeState struct {
	machine partialSync
	held    *Tally
	journal []Record
	now     time.Duration
	said    speech
	reborn  memory // what a restart would give
	moves   []move
	mark    int // of the last future that reached it
}

// A memory is all that psync reads of itself and of a tally in order to vote and commit.
type memory [10]byte

type nodeKey struct {
	live, reborn memory
	said         speech
}

func memoryOf(m partialSync, held *Tally) memory {
	short := func(c Claim) byte { return byte(c.level())<<2 | byte(c.Value.form) }
	proposed := func(b Bit) byte { return byte(held.Seats(Claim{Propose, m.Iteration(), BitValue(b)})) }
	return memory{
		byte(m.iteration), byte(m.stage), byte(m.attempted & (1<<Vote | 1<<Commit)), short(m.lock),
		short(held.Highest(BitValue(0))), short(held.Highest(BitValue(1))), short(held.Best()),
		byte(held.Entry().Iteration), proposed(0), proposed(1),
	}
}

// A move is possible once enough honest nodes have said what it needs.
type move struct {
	needs   speech
	honest  int
	to      int32
	decides Claim
}

// A nodeView is the states that a node could be in, having said what it has.
type nodeView struct {
	said   speech
	states []int32
}

// A future is what a node can do next, with what the others have said so far.
type future struct {
	next   []int32
	proofs []Claim
}

type findings struct {
	disagreement      []speech
	rivalCertificates bool
	proofs            map[Claim]bool
}

func searchPsync(t *testing.T, iterations Iteration, rules psyncRules) findings {
	s := &psyncSearch{
		t: t, setup: everyone(t, eligibility.PartialSync, 4, riggedLottery()), rules: rules, iterations: iterations,
		numbers: map[nodeKey]int32{}, viewIDs: map[string]int32{}, futures: map[[2]int32]future{}, tallies: map[delivery]*Tally{},
	}
	first := nodeState{machine: partialSync{setup: s.setup}, held: NewTally(s.setup)}
	first.reborn = memoryOf(first.machine, first.held)
	start := s.view([]int32{s.number(first)})

	found := findings{proofs: map[Claim]bool{}}
	queue := [][3]int32{{start, start, start}}
	seen := map[[3]int32]bool{queue[0]: true}
	for ; len(queue) > 0 && found.disagreement == nil; queue = queue[1:] {
		world := queue[0]
		a, b, c := s.views[world[0]].said, s.views[world[1]].said, s.views[world[2]].said
		byOne, byTwo := a|b|c, a&b|a&c|b&c
		found.rivalCertificates = found.rivalCertificates || byTwo&(byTwo>>1)&0x1111 != 0
		var deciders [2]uint8
		for i, view := range world {
			f := s.future(view, byOne, byTwo)
			for _, proof := range f.proofs {
				bit, _ := proof.Value.Bit()
				deciders[bit] |= 1 << i
				found.proofs[proof] = true
			}
			for _, view := range f.next {
				next := world
				next[i] = view
				slices.Sort(next[:]) // the nodes are alike
				if !seen[next] {
					seen[next], queue = true, append(queue, next)
				}
			}
		}
		if all := deciders[0] | deciders[1]; deciders[0] != 0 && deciders[1] != 0 && all&(all-1) != 0 {
			found.disagreement = []speech{a, b, c}
		}
	}
	t.Logf("%d states of a node, %d worlds", len(s.states), len(seen))
	return found
}

func (s *psyncSearch) future(view int32, byOne, byTwo speech) future {
	// No move needs a lone Vote, so leaving those out lets more worlds share a future.
	byOne &= 0xcccc
	key := [2]int32{view, int32(byOne)<<16 | int32(byTwo)}
	if f, ok := s.futures[key]; ok {
		return f
	}
	var f future
	from := s.views[view]
	silent, after := slices.Clone(from.states), map[speech][]int32{}
	mark := len(s.futures) + 1
	for _, id := range silent {
		s.states[id].mark = mark
	}
	for i := 0; i < len(silent); i++ {
		for _, m := range s.moves(silent[i]) {
			switch {
			case m.needs&^[...]speech{1: byOne, 2: byTwo}[m.honest] != 0:
			case !m.decides.IsZero():
				if !slices.Contains(f.proofs, m.decides) {
					f.proofs = append(f.proofs, m.decides)
				}
			case s.states[m.to].mark == mark:
			case s.states[m.to].said == from.said:
				s.states[m.to].mark, silent = mark, append(silent, m.to)
			default:
				said := s.states[m.to].said
				s.states[m.to].mark, after[said] = mark, append(after[said], m.to)
			}
		}
	}
	for _, states := range after {
		f.next = append(f.next, s.view(states))
	}
	s.futures[key] = f
	return f
}

func (s *psyncSearch) view(states []int32) int32 {
	slices.Sort(states)
	key := fmt.Sprint(states)
	id, ok := s.viewIDs[key]
	if !ok {
		id = int32(len(s.views))
		s.viewIDs[key], s.views = id, append(s.views, &nodeView{s.states[states[0]].said, states})
	}
	return id
}

func (s *psyncSearch) number(n nodeState) int32 {
	key := nodeKey{memoryOf(n.machine, n.held), n.reborn, n.said}
	id, ok := s.numbers[key]
	if !ok {
		fresh := n
		id, fresh.moves, fresh.mark = int32(len(s.states)), nil, 0
		s.numbers[key], s.states = id, append(s.states, &fresh)
	}
	return id
}

func (s *psyncSearch) moves(id int32) []move {
	n := s.states[id]
	if n.moves != nil {
		return n.moves
	}
	free := func(next nodeState) { n.moves = append(n.moves, move{to: s.number(next)}) }
	if due, ok := n.machine.Deadline(); ok {
		free(s.step(*n, max(due, n.now)))
	}
	free(s.step(*n, n.now))
	free(s.step(*n, n.now+time.Hour))
	if s.rules.restored != nil {
		free(s.restart(*n))
	}
	for r := Iteration(1); r <= s.iterations; r++ {
		if r > 1 {
			free(s.deliver(*n, Claim{Status, r, Value{}}, 2))
		}
		for b := range Bit(2) {
			if r == 1 {
				free(s.deliver(*n, Claim{Input, r, BitValue(b)}, 2))
			}
			if r == n.machine.Iteration() {
				free(s.deliver(*n, Claim{Propose, r, BitValue(b)}, 1))
			}
			votes, commits := Claim{Vote, r, BitValue(b)}, Claim{Commit, r, BitValue(b)}
			n.moves = append(n.moves, move{needs: speechOf(votes), honest: 2, to: s.number(s.deliver(*n, votes, 3))})
			// A node that decides says no more, so its state is not followed further.
			for honest := 1; honest <= 2; honest++ {
				machine := n.machine
				for _, action := range s.rules.step(&machine, n.now, s.with(n.held, commits, honest+1), n.journal) {
					if d, ok := action.(Decide); ok {
						n.moves = append(n.moves, move{needs: speechOf(commits), honest: honest, decides: d.Proof})
					}
				}
			}
		}
	}
	return n.moves
}

// deliver does not step, so that the machine can meet several arrivals at once.
func (s *psyncSearch) deliver(n nodeState, c Claim, senders int) nodeState {
	n.held = s.with(n.held, c, senders)
	return n
}

type delivery struct {
	to      *Tally
	claim   Claim
	senders int
}

// with returns the tally with more tickets. Machines only read a tally, so states share them.
func (s *psyncSearch) with(held *Tally, c Claim, senders int) *Tally {
	if held.Certified(c) {
		return held
	}
	key := delivery{held, c, senders}
	if s.tallies[key] == nil {
		more := held.Clone()
		for i := range keys.Index(senders) {
			more.AddCertificate([]Verified{granted(c, i)})
		}
		s.tallies[key] = more
	}
	return s.tallies[key]
}

func (s *psyncSearch) step(n nodeState, now time.Duration) nodeState {
	n.now = now
	written := len(n.journal)
	for _, action := range s.rules.step(&n.machine, now, n.held, n.journal) {
		if r, ok := RecordOf(action, n.held); ok {
			n.journal, n.said = append(slices.Clip(n.journal), r), n.said|speechOf(r.Attempt)
		}
	}
	if len(n.journal) > written && s.rules.restored != nil {
		reborn := s.restart(n)
		n.reborn = memoryOf(reborn.machine, reborn.held)
	}
	return n
}

func (s *psyncSearch) restart(n nodeState) nodeState {
	machine, held, err := Restore(verifierOf(s.setup), Node{}, n.journal)
	if err != nil {
		s.t.Fatal(err)
	}
	n.machine, n.held = *machine.(*partialSync), held
	s.rules.restored(&n.machine)
	return n
}
