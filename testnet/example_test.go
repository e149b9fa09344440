package testnet_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/testnet"
)

func Example() {
	result, err := testnet.Run(context.Background(), testnet.Config{
		Nodes: 7, Inputs: consensus.OneInputs, Faulty: 2, Fault: testnet.Equivocate,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Decided, "honest nodes decided", result.Value)
	// Output: 5 honest nodes decided 1
}
