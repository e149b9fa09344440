package clients

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

var seeds = flag.Uint64("seeds", 3, "how many histories to check")

const (
	users     = 8
	registers = 3
	// A user gives a peer this long, and a write to this many peers.
	patience      = time.Second
	peersPerWrite = 3
	faultTime     = 10 * time.Second
	calmTime      = 6 * time.Second
)

// An access is a write of the value, or a read that gave it. A key that is not set reads as "".
type access struct {
	write      bool
	key, value string
}

var registerModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(access).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// A tally counts what both began and ended in one phase.
type tally struct{ writes, reads int }

// A recording is a history, on a clock that ticks with each event, as virtual time has ties.
type recording struct {
	mu      sync.Mutex // guards the rest
	clock   int64
	history []porcupine.Operation
	phase   *tally
	// Of writes: those that went to a further peer, were found applied there, or stay open.
	moved, found, open int
	failedReads        int
}

func (r *recording) change(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// begin returns the function that ends the operation. One of unknown outcome may take effect
// at any later time.
func (r *recording) begin(user int) (end func(a access, known bool)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.clock++
	op, phase := porcupine.Operation{ClientId: user, Call: r.clock, Return: math.MaxInt64}, r.phase
	return func(a access, known bool) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.clock++
		if op.Input = a; known {
			op.Return = r.clock
		}
		r.history = append(r.history, op)
		switch {
		case !known:
			r.open++
		case phase == r.phase && a.write:
			phase.writes++
		case phase == r.phase:
			phase.reads++
		}
	}
}

type user struct {
	*recording
	t            *testing.T
	id           int
	rand         *rand.Rand
	peers        []*client.Client
	linearizable bool
}

func (u user) work(ctx context.Context) {
	for i := 0; ctx.Err() == nil; i++ {
		key := fmt.Sprint("key", u.rand.IntN(registers))
		switch u.rand.IntN(8) {
		case 0:
			u.write(key, "repeated")
		case 1, 2:
			u.write(key, fmt.Sprint(u.id, ".", i))
		default:
			u.read(key)
		}
		time.Sleep(time.Duration(u.rand.Int64N(int64(interval))))
	}
}

func (u user) write(key, value string) {
	end, action, first := u.begin(u.id), chain.Again(kv.Set(key, value)), u.rand.IntN(len(u.peers))
	for try := range peersPerWrite {
		if try == 1 {
			u.change(func() { u.moved++ })
		}
		// Some waits are too short for a block, so that the next peer gets what is on its way.
		wait := patience
		if u.rand.IntN(8) == 0 {
			wait = interval / 2
		}
		receipt, err := u.peers[(first+try)%len(u.peers)].SubmitAction(context.Background(), action, wait)
		if errors.Is(err, client.ErrDuplicate) && try > 0 {
			u.change(func() { u.found++ })
			err = nil
		}
		if err == nil && receipt.Code == 0 {
			end(access{true, key, value}, true)
			return
		}
		u.expectFault(err)
		time.Sleep(interval / 2)
	}
	end(access{true, key, value}, false)
}

func (u user) read(key string) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	end := u.begin(u.id)
	answer, err := u.peers[u.rand.IntN(len(u.peers))].Query(ctx, chain.Query{Data: []byte(key), Linearizable: u.linearizable})
	if err == nil || errors.Is(err, client.ErrNotFound) {
		end(access{false, key, string(answer.Value)}, true)
		return
	}
	u.expectFault(err)
	u.change(func() { u.failedReads++ })
}

func (u user) expectFault(err error) {
	if !errors.Is(err, client.ErrWaiting) && !errors.Is(err, client.ErrUnreachable) && !errors.Is(err, client.ErrBusy) {
		u.t.Errorf("no fault explains this: %v", err)
	}
}

// A fault strikes the first of the peers, which come in a random order.
type fault struct {
	name string
	// stalls tells that no side has enough validators.
	stalls bool
	strike func(n *network, peers []*peer) (mend func())
}

var (
	silentPartition = fault{"one peer cut off", false, func(n *network, peers []*peer) func() {
		n.split(virtualnet.BlackHole, peers[0])
		return n.heal
	}}
	faults = []fault{
		silentPartition,
		{"one peer's connections reset", false, func(n *network, peers []*peer) func() {
			n.split(virtualnet.Refusing, peers[0])
			return n.heal
		}},
		{"one peer killed", false, func(_ *network, peers []*peer) func() {
			peers[0].kill()
			return peers[0].start
		}},
		{"one peer restarted behind a partition", false, func(n *network, peers []*peer) func() {
			peers[0].kill()
			n.split(virtualnet.Refusing, peers[0])
			peers[0].start()
			return n.heal
		}},
		{"two against two", true, func(n *network, peers []*peer) func() {
			n.split(virtualnet.BlackHole, peers[:2]...)
			return n.heal
		}},
		{"all killed", true, func(_ *network, peers []*peer) func() {
			for _, p := range peers {
				p.kill()
			}
			return func() {
				for _, p := range peers {
					p.start()
				}
			}
		}},
	}
)

// record has users work at four peers while the faults strike one after another.
func record(t *testing.T, seed uint64, linearizable bool, faults ...fault) *recording {
	r := &recording{phase: new(tally)}
	synctest.Test(t, func(t *testing.T) {
		n := start(t, layout{validators: 4, genesis: genesis.Options{Lottery: eligibility.Ideal(1)}})
		var peers []*client.Client
		for _, p := range n.peers {
			peers = append(peers, p.client().With(client.Options{RetryFor: patience / 2}))
		}
		ctx, stop := context.WithCancel(t.Context())
		var working sync.WaitGroup
		defer working.Wait()
		defer stop()
		for id := range users {
			working.Go(func() { user{r, t, id, rand.New(rand.NewPCG(seed, uint64(id)+1)), peers, linearizable}.work(ctx) })
		}
		spend := func(d time.Duration) (done tally) {
			r.change(func() { r.phase = new(tally) })
			time.Sleep(d)
			r.change(func() { done = *r.phase })
			return done
		}
		random := rand.New(rand.NewPCG(seed, 0))
		spend(calmTime)
		for _, i := range random.Perm(len(faults)) {
			f, victims := faults[i], slices.Clone(n.peers)
			random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
			mend := f.strike(n, victims)
			during := spend(faultTime)
			mend()
			next := slices.MaxFunc(n.peers, func(a, b *peer) int { return int(a.Height()) - int(b.Height()) }).Height() + 1
			for _, p := range n.peers {
				p.reach(next)
			}
			after := spend(calmTime)
			t.Logf("%s: %+v, and afterwards %+v", f.name, during, after)
			if !f.stalls && min(during.writes, during.reads) < 10 || min(after.writes, after.reads) < 10 {
				t.Error("too few operations completed for the history to show anything")
			}
		}
	})
	t.Logf("%d operations; of the writes, %d went to another peer, %d were found applied there, and %d stay open; %d reads failed",
		len(r.history), r.moved, r.found, r.open, r.failedReads)
	return r
}

func (r *recording) verdict() porcupine.CheckResult {
	return porcupine.CheckOperationsTimeout(registerModel, r.history, time.Minute)
}

func TestWritesAndLinearizableReadsUnderFaultsAreLinearizable(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			r := record(t, seed, true, faults...)
			if verdict := r.verdict(); verdict != porcupine.Ok {
				t.Errorf("the checker says %s", verdict)
			}
			if min(r.moved, r.found, r.open, r.failedReads) == 0 {
				t.Error("the faults missed a kind of outcome")
			}
		})
	}
}

func TestPlainReadsFromAPeerThatLagsAreNotLinearizable(t *testing.T) {
	if verdict := record(t, 0, false, silentPartition).verdict(); verdict != porcupine.Illegal {
		t.Errorf("the checker says %s", verdict)
	}
}
