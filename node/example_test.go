package node_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// A chain of one validator needs no network. The examples folder has one of four.
func Example() {
	ctx, secret := context.Background(), keys.Generate()
	g, err := genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, secret)})
	if err != nil {
		log.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "node")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	n, err := node.Start(ctx, node.Config{Genesis: g, Key: secret, DataDir: dir, App: kv.New()})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()

	receipt, err := n.Submit(ctx, kv.Set("colour", "blue"))
	if err != nil {
		log.Fatal(err)
	}
	answer, _ := n.Query(ctx, chain.Query{Data: []byte("colour")})
	proof, _ := n.Proof(receipt.Height, 0)
	fmt.Println(string(answer.Value), proof.Verify(g))
	// Output: blue <nil>
}
