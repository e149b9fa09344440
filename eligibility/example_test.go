package eligibility_test

import (
	"fmt"
	"log"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A hundred nodes draw for one message, and a host checks the winners' proofs.
// Ten winners are expected; how many there are is chance.
func Example() {
	lottery := eligibility.ECVRF()
	chance := eligibility.Chance{Num: 10, Den: 100}
	message := []byte("vote for 1 in iteration 3")

	var tickets []eligibility.Entry
	for node := range byte(100) {
		secret := keys.FromSeed([32]byte{node}) // A real node uses keys.Generate.
		output, prove := lottery.NewProver(secret).Draw(message)
		if chance.Seats(output, 1) > 0 {
			tickets = append(tickets, eligibility.Entry{Key: lottery.PublicKey(secret), Proof: prove()})
		}
	}

	lottery.NewVerifier().Verify(message, tickets)
	var seats eligibility.Seats
	for _, ticket := range tickets {
		if ticket.Valid {
			seats += chance.Seats(ticket.Output, 1)
		}
	}
	fmt.Println(len(tickets), "spoke, and", seats, "seats count")
	// Output: 6 spoke, and 6 seats count
}

func ExampleSize() {
	fifth, err := eligibility.ParseShare("20%")
	if err != nil {
		log.Fatal(err)
	}
	for _, nodes := range []keys.Stake{10, 1000, 1_000_000, 1_000_000_000} {
		c, err := eligibility.Size(eligibility.Request{Protocol: eligibility.PartialSync, Nodes: nodes, Corrupt: fifth})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d of %d speak, and %d make a quorum\n", c.Size, c.Nodes, c.Quorum)
	}
	// Output:
	// 10 of 10 speak, and 7 make a quorum
	// 545 of 1000 speak, and 402 make a quorum
	// 1266 of 1000000 speak, and 937 make a quorum
	// 1270 of 1000000000 speak, and 940 make a quorum
}
