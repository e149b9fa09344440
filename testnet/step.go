package testnet

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// The proofs that are timed, one at a time. A batch can be several times cheaper, but
	// that says nothing of the cost of relaying, and many tickets come alone.
	samples = 8
	trial   = 30 * time.Millisecond
	// leastCost is for a lottery so cheap that relaying is all the work.
	leastCost = 20 * time.Microsecond
	// relayFactor is a ticket's whole cost to a host over the cost of verifying it alone,
	// with a margin.
	relayFactor = 3
	// shortestStep leaves room for a few hops and for the scheduler.
	shortestStep = 100 * time.Millisecond
)

// fitStep estimates how long it takes this machine, as busy as it is now, to bring a
// committee's tickets to every host.
func fitStep(lottery eligibility.Lottery, committee eligibility.Committee) time.Duration {
	input := []byte("tombola/testnet/timing")
	batch := make([]eligibility.Entry, samples)
	for i := range batch {
		secret := keys.Generate()
		_, prove := lottery.NewProver(secret).Draw(input)
		batch[i] = eligibility.Entry{Key: lottery.PublicKey(secret), Proof: prove()}
	}
	// On every core at once, so that the time shows what share of them this process gets.
	var verified atomic.Int64
	var workers sync.WaitGroup
	start := time.Now()
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for done := false; !done; done = time.Since(start) >= trial {
				verifier := lottery.NewVerifier()
				for alone := range slices.Chunk(slices.Clone(batch), 1) {
					verifier.Verify(input, alone)
				}
				verified.Add(samples)
			}
		})
	}
	workers.Wait()
	each := max(time.Since(start)/time.Duration(verified.Load()), leastCost)
	work := relayFactor * each * time.Duration(committee.Quorum) * time.Duration(committee.Nodes)
	return (shortestStep + work).Round(time.Millisecond)
}
