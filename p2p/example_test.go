package p2p_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

// A lone validator decides, and an observer learns the decision over the network.
func Example() {
	lottery := eligibility.ECVRF()
	validator := engine.NewVoter(lottery, keys.Generate())
	roster, err := keys.NewRoster([]keys.Member{{Key: validator.Key(), Stake: 1}})
	check(err)
	setup := &consensus.Setup{
		Network: consensus.Hash{1}, Roster: roster, Lottery: lottery,
		Committee: eligibility.Everyone(eligibility.PartialSync, 1, 0), Timing: consensus.Timing{Step: 50 * time.Millisecond},
	}

	var bootstrap []multiaddr.Multiaddr
	for _, voter := range []*engine.Voter{validator, nil} {
		network, err := p2p.New(p2p.Config{
			NetworkID: setup.Network, Identity: keys.Generate(), Bootstrap: bootstrap,
			Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
		})
		check(err)
		defer func() { check(network.Close()) }()
		bootstrap = network.Addrs()

		e, err := engine.New(engine.Config{Setup: setup, Voter: voter, Network: network, Journal: engine.NoJournal{}})
		check(err)
		e.Begin(consensus.BitValue(1))
		decision, err := e.Run(context.Background())
		check(err)
		fmt.Println("decided", decision.Value)
	}
	// Output:
	// decided 1
	// decided 1
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
