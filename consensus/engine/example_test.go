package engine_test

import (
	"context"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// wires is a network that loses nothing, and so needs no repair. Package p2p has the real one.
type wires struct{ pools []*engine.Pool }

func (*wires) Attach(*engine.Pool)                {}
func (*wires) Want(*engine.Pool, consensus.Value) {}
func (*wires) Retire(*engine.Pool)                {}

func (w *wires) Multicast(_ *engine.Pool, v consensus.Verified) {
	for _, pool := range w.pools {
		if _, err := pool.Deliver(v.Claim(), []consensus.Ticket{v.Ticket()}); err != nil {
			log.Fatal(err)
		}
	}
}

// Four engines in one process agree on a bit.
func Example() {
	lottery := eligibility.ECVRF()
	voters, members := make([]*engine.Voter, 4), make([]keys.Member, 4)
	for i := range voters {
		voters[i] = engine.NewVoter(lottery, keys.Generate())
		members[i] = keys.Member{Key: voters[i].Key(), Stake: 1}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		log.Fatal(err)
	}
	setup := &consensus.Setup{
		Roster: roster, Lottery: lottery, Timing: consensus.Timing{Step: 100 * time.Millisecond},
		Committee: eligibility.Everyone(eligibility.PartialSync, roster.Total(), 0),
	}

	network, engines := new(wires), make([]*engine.Engine, 4)
	for i, voter := range voters {
		if engines[i], err = engine.New(engine.Config{Setup: setup, Voter: voter, Network: network, Journal: engine.NoJournal{}}); err != nil {
			log.Fatal(err)
		}
		network.pools = append(network.pools, engines[i].Pool())
	}

	var running sync.WaitGroup
	for i, input := range []consensus.Bit{1, 0, 1, 1} {
		engines[i].Begin(consensus.BitValue(input))
		running.Go(func() {
			decision, err := engines[i].Run(context.Background())
			if err != nil {
				log.Fatal(err)
			}
			fmt.Println("decided", decision.Value, "with", len(decision.Proof.Tickets), "commits")
		})
	}
	running.Wait()
	// Output:
	// decided 1 with 3 commits
	// decided 1 with 3 commits
	// decided 1 with 3 commits
	// decided 1 with 3 commits
}
