package consensus_test

import (
	"fmt"
	"log"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Four nodes run psync on a perfect network, which is one shared tally.
func Example() {
	lottery := eligibility.ECVRF()
	secrets, members := make([]keys.Secret, 4), make([]keys.Member, 4)
	for i := range secrets {
		secrets[i] = keys.Generate()
		members[i] = keys.Member{Key: lottery.PublicKey(secrets[i]), Stake: 1}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		log.Fatal(err)
	}
	setup := &consensus.Setup{
		Roster: roster, Lottery: lottery, Timing: consensus.Timing{Step: time.Second},
		Committee: eligibility.Everyone(eligibility.PartialSync, roster.Total(), 0),
	}

	machines, drawers := make([]consensus.Machine, 4), make([]consensus.Drawer, 4)
	for i, input := range []consensus.Bit{1, 0, 1, 1} {
		machines[i] = consensus.NewMachine(setup, consensus.Node{Self: keys.Index(i)})
		machines[i].Begin(consensus.BitValue(input))
		drawers[i] = consensus.Drawer{Setup: setup, Self: keys.Index(i), Prover: lottery.NewProver(secrets[i])}
	}

	held := consensus.NewTally(setup)
	for now := time.Duration(0); now < 2*time.Second; now += 100 * time.Millisecond {
		for i, machine := range machines {
			for _, action := range machine.Step(now, held) {
				switch a := action.(type) {
				case consensus.Attempt: // a real node journals it first
					if ticket, won := drawers[i].Draw(a.Claim); won {
						held.Add(ticket, machine.Iteration())
					}
				case consensus.Decide:
					fmt.Printf("node %d decides %s on %s\n", i, a.Value, a.Proof)
				}
			}
		}
	}
	// Unordered output:
	// node 0 decides 1 on commit(1, 1)
	// node 1 decides 1 on commit(1, 1)
	// node 2 decides 1 on commit(1, 1)
	// node 3 decides 1 on commit(1, 1)
}
