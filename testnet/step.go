package testnet

import (
	"runtime"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// The proofs that are timed, in one batch.
	samples = 8
	// relayFactor is a ticket's whole cost to a host over the cost of verifying it,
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
	// The least of a few: one pause of the scheduler would be multiplied by every ticket.
	each := time.Hour
	for range 5 {
		start := time.Now()
		lottery.NewVerifier().Verify(input, batch)
		each = min(each, time.Since(start)/samples)
	}
	work := relayFactor * max(each, 50*time.Microsecond) * time.Duration(committee.Quorum) * time.Duration(committee.Nodes)
	return (shortestStep + work/time.Duration(runtime.GOMAXPROCS(0))).Round(time.Millisecond)
}
