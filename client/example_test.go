package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

// startPeer runs a chain of one validator with the built-in store, on loopback.
func startPeer() (address string, g *genesis.Genesis, stop func()) {
	secret, dir := keys.Generate(), must.Get(os.MkdirTemp("", "example"))
	g = must.Get(genesis.New(genesis.Options{
		Validators: genesis.ValidatorsOf(nil, secret), Chain: genesis.Chain{BlockInterval: 20 * time.Millisecond},
	}))
	cfg := node.Config{Genesis: g, Key: secret, DataDir: dir, App: kv.New(), UnsafeNoSync: true}
	cfg.Network.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	ctx, cancel := context.WithCancel(context.Background())
	n, listener, served := must.Get(node.Start(ctx, cfg)), must.Get(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { served <- daemon.Serve(ctx, listener, n, daemon.APIOptions{}) }()
	return listener.Addr().String(), g, func() {
		cancel()
		must.Do(errors.Join(<-served, n.Close(), os.RemoveAll(dir)))
	}
}

func Example() {
	address, _, stop := startPeer()
	defer stop()

	ctx := context.Background()
	c, err := client.New(address, "")
	if err != nil {
		log.Fatal(err)
	}
	receipt, err := c.Submit(ctx, kv.Set("colour", "green"), time.Minute)
	if err != nil {
		log.Fatal(err)
	}
	// A linearizable read sees every write that any peer had confirmed when it began.
	answer, err := c.Query(ctx, chain.Query{Data: []byte("colour"), Linearizable: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(receipt.Code, string(answer.Value))
	// Output: 0 green
}

func ExampleClient_SubmitAction() {
	address, _, stop := startPeer()
	defer stop()
	ctx := context.Background()
	c, _ := client.New(address, "")

	ring := chain.Again(kv.Set("bell", "ring"))
	first, err := c.SubmitAction(ctx, ring, time.Minute)
	fmt.Println("the action:", err)

	// After a time-out, send the same action to any peer. It is applied once.
	retried, err := c.SubmitAction(ctx, ring, time.Minute)
	fmt.Println("a retry is a duplicate:", errors.Is(err, client.ErrDuplicate), retried.Height == first.Height)

	second, err := c.SubmitAction(ctx, chain.Again(ring.Tx), time.Minute)
	fmt.Println("a new action is applied:", err, second.Height > first.Height)
	// Output:
	// the action: <nil>
	// a retry is a duplicate: true true
	// a new action is applied: <nil> true
}

func ExampleClient_SubmitBatch() {
	address, _, stop := startPeer()
	defer stop()
	c, _ := client.New(address, "")

	actions := []chain.Action{{Tx: kv.Set("step", "1")}, {Tx: []byte("nonsense")}, {Tx: kv.Set("step", "2")}}
	outcomes, _ := c.SubmitBatch(context.Background(), actions, time.Minute)
	for i, o := range outcomes {
		fmt.Printf("%s: applied %t, refused %t\n", actions[i].Tx, o.Err == nil, errors.Is(o.Err, client.ErrRefused))
	}
	// Output:
	// step=1: applied true, refused false
	// nonsense: applied false, refused true
	// step=2: applied true, refused false
}

func ExampleClient_Subscribe() {
	address, _, stop := startPeer()
	defer stop()
	c, _ := client.New(address, "")

	for update, err := range c.Subscribe(context.Background(), client.Filter{From: 1}) {
		if err != nil {
			log.Fatal(err)
		}
		if fmt.Println("block", update.Block.Height); update.Block.Height == 3 {
			break
		}
	}
	// Output:
	// block 1
	// block 2
	// block 3
}

func ExampleClient_Verified() {
	// The genesis must come from a source that you trust, and not from the peer.
	address, trusted, stop := startPeer()
	defer stop()
	ctx := context.Background()
	c, _ := client.New(address, "")
	if _, err := c.Submit(ctx, kv.Set("colour", "green"), time.Minute); err != nil {
		log.Fatal(err)
	}

	v, err := c.Verified(trusted, client.VerifyOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for _, key := range []string{"colour", "shape"} {
		switch answer, err := v.Query(ctx, chain.Query{Data: []byte(key)}); {
		case err == nil:
			fmt.Printf("%s is proved to be %s\n", key, answer.Value)
		case errors.Is(err, client.ErrNotFound):
			fmt.Printf("%s is proved to be absent\n", key)
		default:
			log.Fatal(err)
		}
	}
	// Output:
	// colour is proved to be green
	// shape is proved to be absent
}
