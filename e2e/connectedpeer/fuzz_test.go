package connectedpeer

import (
	"fmt"
	"os"
	"runtime"
	"runtime/metrics"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// maxGrowth is how much the live heap may grow in a play. It covers a copy of all that
	// is sent at each of the four peers, and is less than one answer that is only promised.
	maxGrowth = 5 * maxSentBytes
	// maxNewGoroutines covers the player's own, for its ids and its open requests.
	maxNewGoroutines = 2000

	tapeLength = 600
)

func FuzzConnectedPeer(f *testing.F) {
	f.Add([]byte{})
	for seed := range uint64(8) {
		f.Add(randomBytes(^seed, tapeLength/3))
	}
	f.Fuzz(func(t *testing.T, data []byte) { execute(t, data) })
}

// It goes on past its usual count only while it lacks a milestone, since a seed does not
// fix the order of goroutines.
func TestRandomPlaysReachEveryPart(t *testing.T) {
	usual, most := uint64(24), uint64(600)
	if os.Getenv("TOMBOLA_LONG") == "1" {
		usual, most = 2000, 2000
	}
	counts, all := map[milestone]int{}, allMilestones()
	var seed uint64
	for ran := true; seed < most && (seed < usual || ran && len(counts) < len(all) && !t.Failed()); seed++ {
		ran = false // it stays so if -run leaves the seed out
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			ran = true
			reached := execute(t, randomBytes(seed, tapeLength))
			for _, m := range all {
				if reached.has(m) {
					counts[m]++
				}
			}
		})
	}
	for _, m := range all {
		if t.Logf("in %d of %d plays %s", counts[m], seed, m); counts[m] == 0 && seed == most && most > usual {
			t.Errorf("in no play %s", m)
		}
	}
}

func execute(t *testing.T, data []byte) *milestones {
	reached := new(milestones)
	synctest.Test(t, func(t *testing.T) {
		tape := &tape{data}
		w := newWorld(t, drawPlan(tape), reached)
		p := newPlayer(w)
		var friends []host.Host
		if p.seats[0] = p.newSeat(tape); w.friend {
			friends = append(friends, p.seats[0].host)
		}
		w.start(friends...)
		defer func() {
			w.cancel()
			p.close()
			w.close()
			if t.Failed() {
				t.Logf("%+v\n%s", w.plan, w.log.String())
			}
		}()
		check := boundFootprint(t)
		p.play(tape, check)
		sleep(w.ctx, step)
		check()
		w.checkProgress()
		check()
		w.checkLogs()
		for k := consensus.Instance(1); ; k++ {
			if b, err := w.behind.Block(k); err != nil {
				break
			} else if b.Author == w.playerIndex() {
				reached.note(blockFinal)
			}
		}
	})
	return reached
}

// boundFootprint returns a check against what the process holds now.
func boundFootprint(t *testing.T) (check func()) {
	heap := func() int64 {
		sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		metrics.Read(sample)
		return int64(sample[0].Value.Uint64())
	}
	runtime.GC()
	base, goroutines := heap(), runtime.NumGoroutine()
	return func() {
		// Garbage counts too, so it takes a collection to tell. The second empties the pools.
		for try := 0; heap()-base > maxGrowth && !t.Failed(); try++ {
			if runtime.GC(); try == 2 {
				t.Errorf("the live heap has grown by %d kB", (heap()-base)>>10)
			}
		}
		if n := runtime.NumGoroutine() - goroutines; n > maxNewGoroutines && !t.Failed() {
			t.Errorf("there are %d more goroutines", n)
		}
	}
}
