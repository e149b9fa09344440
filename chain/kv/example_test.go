package kv_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// These are the calls that a node makes for one block.
func Example() {
	ctx, app := context.Background(), kv.New()
	g, err := genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, keys.Generate())})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := app.Start(ctx, g); err != nil {
		log.Fatal(err)
	}
	outcome, err := app.Apply(ctx, &chain.Block{Header: chain.Header{Height: 1}, Txs: [][]byte{kv.Set("colour", "blue"), []byte("oops")}})
	if err != nil || app.Commit(ctx) != nil {
		log.Fatal("the block was not applied")
	}
	answer, _ := app.Query(ctx, chain.Query{Data: []byte("colour")})
	fmt.Println(string(answer.Value))
	fmt.Println(outcome.Results[1].Log)
	// Output:
	// blue
	// a transaction is KEY=VALUE, or validator:HEXKEY=STAKE
}
