package chain_test

import (
	"context"
	"fmt"
	"log"
	"strconv"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// counter is an application that counts transactions.
type counter struct {
	chain.Base
	count int
}

func (c *counter) Apply(_ context.Context, block *chain.Block) (chain.Outcome, error) {
	c.count += len(block.Txs)
	return chain.Outcome{Hash: []byte(strconv.Itoa(c.count))}, nil
}

func (c *counter) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{Value: []byte(strconv.Itoa(c.count))}, nil
}

// alone is the network of a chain with one validator. Package node gives a real one.
type alone struct{}

func (alone) Attach(*engine.Pool)                        {}
func (alone) Multicast(*engine.Pool, consensus.Verified) {}
func (alone) Want(*engine.Pool, consensus.Value)         {}
func (alone) Retire(*engine.Pool)                        {}
func (alone) SendTransactions([][]byte)                  {}

// A transaction goes into a block, and a light client checks that the block is final.
func Example() {
	ctx, key := context.Background(), keys.Generate()
	g, err := genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, key), Chain: genesis.Chain{BlockInterval: 10 * time.Millisecond}})
	if err != nil {
		log.Fatal(err)
	}
	d, err := chain.New(ctx, chain.Config{Genesis: g, App: &counter{}, Voter: engine.NewVoter(g.Lottery, key)})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = d.Close() }()
	go func() { _ = d.Run(ctx, alone{}) }()

	receipt, err := d.Submit(ctx, []byte("hello"))
	if err != nil {
		log.Fatal(err)
	}
	answer, _ := d.Query(ctx, chain.Query{})
	fmt.Println("count:", string(answer.Value))

	proof, err := d.Proof(receipt.Height)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("final:", chain.NewVerifier(g).Verify(proof) == nil && proof.Header.Hash() == receipt.Block)
	// Output:
	// count: 1
	// final: true
}
