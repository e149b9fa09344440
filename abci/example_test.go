package abci_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/cometbft/cometbft/abci/example/kvstore"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// CometBFT's own example application, on a chain with one validator.
func ExampleLocal() {
	ctx, key := context.Background(), keys.Generate()
	g, err := genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, key)})
	if err != nil {
		log.Fatal(err)
	}
	dir, err := os.MkdirTemp("", "tombola")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	n, err := node.Start(ctx, node.Config{Genesis: g, Key: key, DataDir: dir, App: abci.Local(kvstore.NewInMemoryApplication())})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	if _, err := n.Submit(ctx, []byte("colour=blue")); err != nil {
		log.Fatal(err)
	}
	answer, err := n.Query(ctx, chain.Query{Data: []byte("colour")})
	fmt.Println(string(answer.Value), answer.Log, err)
	// Output: blue exists <nil>
}
