// Package apptest tests an application on a chain of several nodes, in virtual time.
//
//	func TestCounter(t *testing.T) {
//		apptest.Run(t, apptest.Options{New: newCounter}, func(t *testing.T, net *apptest.Network) {
//			net.Submit([]byte("add 2"))
//			net.Restart(1)
//			if got := net.Query(chain.Query{Path: "total"}); string(got.Value) != "2" {
//				t.Errorf("the total is %s", got.Value)
//			}
//		})
//	}
//
// Every outcome of every node is compared with the first that any gave for that height. After
// the test, each node is restarted, and a new one replays the chain a day later. So an application
// fails, with the height and both hashes, if it reads the clock, ranges over a map, or keeps
// something in memory that a restart loses.
//
// The test runs in a bubble of package testing/synctest, so the application must use no socket,
// and leave no goroutine once it is closed.
package apptest

import (
	"cmp"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// Options describe the network. Only New is required.
type Options struct {
	// New makes a node's application, at each start. The folder is the node's own, and outlasts
	// a restart. An application that is an io.Closer is closed when its node stops.
	New func(dir string) (chain.Application, error)
	// Nodes is the number of validators, 4 by default.
	Nodes int
	// Genesis describes the chain. Its Validators are filled in, and its blocks are a second
	// apart unless it says otherwise.
	Genesis genesis.Options
}

const (
	linkDelay = 10 * time.Millisecond
	// patience is how long, in virtual time and beyond ten blocks, the network may take over anything.
	patience = 5 * time.Minute
)

// A Network is the nodes of one test. Its methods fail the test rather than return an error,
// and are for the test's own goroutine.
type Network struct {
	t       testing.TB
	options Options
	genesis *genesis.Genesis
	hub     *chaintest.Hub
	members []*member
	// ctx ends, with the cause, when a node fails.
	ctx      context.Context
	fail     context.CancelCauseFunc
	outcomes outcomes
}

// Run starts the nodes, calls test, and then checks the application's restarts and replay.
func Run(t *testing.T, o Options, test func(t *testing.T, net *Network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { run(t, o, func(net *Network) { test(t, net) }) })
}

func run(t testing.TB, o Options, test func(*Network)) {
	t.Helper()
	n := &Network{t: t, options: o, hub: chaintest.NewHub(linkDelay)}
	n.ctx, n.fail = context.WithCancelCause(context.Background())
	defer n.fail(nil)
	if o.New == nil || o.Nodes < 0 {
		t.Fatal("apptest: Options needs New, and a number of nodes that is not negative")
	}
	secrets := make([]keys.Secret, cmp.Or(o.Nodes, 4))
	for i := range secrets {
		secrets[i] = chaintest.Secret(i)
	}
	o.Genesis.Validators = genesis.ValidatorsOf(o.Genesis.Lottery, secrets...)
	o.Genesis.Chain.BlockInterval = cmp.Or(o.Genesis.Chain.BlockInterval, time.Second)
	var err error
	n.genesis, err = genesis.New(o.Genesis)
	n.check(err)
	defer func() {
		for _, m := range n.members {
			_ = m.stop() // the test has failed already, or has stopped it
		}
	}()
	for _, secret := range secrets {
		n.add(secret)
	}
	test(n)
	n.finish()
}

func (n *Network) add(secret keys.Secret) {
	n.t.Helper()
	n.members = append(n.members, &member{net: n, index: len(n.members), secret: secret, dir: n.t.TempDir()})
	n.Start(len(n.members) - 1)
}

func (n *Network) finish() {
	n.t.Helper()
	for i := range n.members {
		n.Restart(i)
	}
	n.Blocks(2)
	// The others are stopped for the day, or it would cost them as many blocks.
	for i := range n.members {
		n.Stop(i)
	}
	time.Sleep(24*time.Hour + 7*time.Minute)
	for i := range n.members {
		n.Start(i)
	}
	n.add(keys.Secret{})
	n.Blocks(1)
	for i := range n.members {
		n.Stop(i)
	}
}

// check fails the test. A node's failure comes first, as it is the cause of the rest.
func (n *Network) check(err error) {
	n.t.Helper()
	if err = cmp.Or(context.Cause(n.ctx), err); errors.Is(err, context.DeadlineExceeded) {
		n.t.Fatalf("apptest: nothing came of it in time; are over two thirds of the validators running, and does Check accept what Build makes? (%v)", err)
	} else if err != nil {
		n.t.Fatalf("apptest: %v", err)
	}
}

func (n *Network) context() (context.Context, context.CancelFunc) {
	return context.WithTimeout(n.ctx, patience+10*n.genesis.Chain.BlockInterval)
}

// Genesis is that of the network.
func (n *Network) Genesis() *genesis.Genesis { return n.genesis }

// Node returns the driver of a running node, counted from 0, for what this package has no
// method for, such as a transaction that is to be refused.
func (n *Network) Node(i int) *chain.Driver {
	n.t.Helper()
	if n.member(i).driver == nil {
		n.t.Fatalf("apptest: node %d is stopped", i)
	}
	return n.members[i].driver
}

func (n *Network) member(i int) *member {
	n.t.Helper()
	if i < 0 || i >= len(n.members) {
		n.t.Fatalf("apptest: there is no node %d among %d", i, len(n.members))
	}
	return n.members[i]
}

func (n *Network) running() (drivers []*chain.Driver) {
	n.t.Helper()
	for _, m := range n.members {
		if m.driver != nil {
			drivers = append(drivers, m.driver)
		}
	}
	if len(drivers) == 0 {
		n.t.Fatal("apptest: every node is stopped")
	}
	return drivers
}

// Submit sends a transaction, and returns once every running node has applied it. Bytes that
// were sent before are a new action. The receipt's code tells whether it succeeded in its block.
func (n *Network) Submit(tx []byte) chain.Receipt {
	n.t.Helper()
	ctx, cancel := n.context()
	defer cancel()
	first := n.running()[0]
	receipt, err := first.Submit(ctx, tx)
	if errors.As(err, new(*chain.DuplicateError)) && n.genesis.Version >= genesis.Version2 {
		receipt, err = first.SubmitAction(ctx, chain.Again(tx))
	}
	n.check(err)
	n.await(receipt.Height)
	return receipt
}

// Query asks the first node that is running.
func (n *Network) Query(q chain.Query) chain.Answer {
	n.t.Helper()
	ctx, cancel := n.context()
	defer cancel()
	answer, err := n.running()[0].Query(ctx, q)
	n.check(err)
	return answer
}

// Blocks lets the chain make so many more.
func (n *Network) Blocks(count int) {
	n.t.Helper()
	for range count {
		n.await(n.height() + 1)
	}
}

func (n *Network) height() (highest consensus.Instance) {
	n.t.Helper()
	for _, d := range n.running() {
		highest = max(highest, d.Height())
	}
	return highest
}

func (n *Network) await(height consensus.Instance) {
	n.t.Helper()
	ctx, cancel := n.context()
	defer cancel()
	for _, d := range n.running() {
		n.check(d.WaitFor(ctx, height))
	}
}

// Stop stops a node, if it is running, and closes its application.
func (n *Network) Stop(i int) {
	n.t.Helper()
	n.check(n.member(i).stop())
}

// Start starts a node that is stopped, with a new application on its old folder, and returns
// once it has caught up.
func (n *Network) Start(i int) {
	n.t.Helper()
	if m := n.member(i); m.driver == nil {
		n.check(m.start())
		n.await(n.height())
	}
}

// Restart is Stop and then Start.
func (n *Network) Restart(i int) {
	n.t.Helper()
	n.Stop(i)
	n.Start(i)
}
