package genesis_test

import (
	"fmt"
	"log"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func Example() {
	secrets := []keys.Secret{keys.Generate(), keys.Generate(), keys.Generate(), keys.Generate()}
	g, err := genesis.New(genesis.Options{Protocol: eligibility.PartialSync, Validators: genesis.ValidatorsOf(nil, secrets...)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d of %d make a certificate\n", g.Committee.Quorum, g.Roster().Len())

	// Another peer reads the file, and is on the same network.
	file, err := g.Encode()
	if err != nil {
		log.Fatal(err)
	}
	theirs, err := genesis.Parse(file)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("same id:", theirs.ID() == g.ID())
	// Output:
	// 3 of 4 make a certificate
	// same id: true
}
