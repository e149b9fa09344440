package chain_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// A cluster is drivers on a network in memory. Most tests run it in a synctest bubble.
type cluster struct {
	t       testing.TB
	genesis *genesis.Genesis
	hub     *chaintest.Hub
	nodes   []*node
}

type node struct {
	*chain.Driver
	c      *cluster
	id     int
	secret keys.Secret
	dir    string // "" keeps nothing
	// configure may change the config at each start.
	configure func(*chain.Config)
	// halt stops the node, and returns what Run did unless that was the halt itself.
	halt func() error
	done chan struct{}
}

func newGenesis(t testing.TB, n int, change func(*genesis.Options)) *genesis.Genesis {
	t.Helper()
	o := genesis.Options{Start: time.Now(), Timing: consensus.Timing{Step: 100 * time.Millisecond}}
	// With no pause, a lone validator would never let virtual time pass.
	o.Chain.BlockInterval = 50 * time.Millisecond
	for i := range n {
		o.Validators = append(o.Validators, genesis.ValidatorsOf(nil, chaintest.Secret(i))...)
	}
	if change != nil {
		change(&o)
	}
	if cmp.Or(o.Protocol, eligibility.Chain) == eligibility.Chain {
		o.Version = cmp.Or(o.Version, genesis.LatestVersion)
	}
	return must.Get(genesis.New(o))
}

func newCluster(t testing.TB, g *genesis.Genesis) *cluster {
	c := &cluster{t: t, genesis: g, hub: chaintest.NewHub(time.Millisecond)}
	t.Cleanup(func() {
		for _, n := range c.nodes {
			if t.Failed() && n.Driver != nil {
				t.Logf("node %d is at height %d: %+v", n.id, n.Status().Height, n.Status().Progress)
			}
			if err := n.halt(); err != nil {
				t.Errorf("node %d: %v", n.id, err)
			}
		}
	})
	return c
}

// running starts a node for each validator.
func running(t testing.TB, g *genesis.Genesis, configure func(*chain.Config)) *cluster {
	c := newCluster(t, g)
	for i := range g.Validators {
		c.add(chaintest.Secret(i), "", configure).start()
	}
	return c
}

func (c *cluster) add(secret keys.Secret, dir string, configure func(*chain.Config)) *node {
	n := &node{c: c, id: len(c.nodes), secret: secret, dir: dir, configure: configure, halt: func() error { return nil }}
	c.nodes = append(c.nodes, n)
	return n
}

func (n *node) start() *node {
	n.c.t.Helper()
	if err := n.tryStart(); err != nil {
		n.c.t.Fatal(err)
	}
	return n
}

func (n *node) tryStart() (err error) {
	g := n.c.genesis
	cfg := chain.Config{Genesis: g, App: kv.New(), NoSync: true}
	if !n.secret.IsZero() {
		cfg.Voter = engine.NewVoter(g.Lottery, n.secret)
	}
	closeJournal := func() error { return nil }
	if n.dir != "" {
		j, err := journal.Open(filepath.Join(n.dir, "journal"), journal.Options{Network: g.ID(), NoSync: true})
		if err != nil {
			return err
		}
		cfg.Journal, cfg.Path, closeJournal = j, filepath.Join(n.dir, "blocks.db"), j.Close
	}
	if n.configure != nil {
		n.configure(&cfg)
	}
	d, err := chain.New(context.Background(), cfg)
	if err != nil {
		return errors.Join(err, closeJournal())
	}
	port := n.c.hub.Join(n.id, d)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	var runErr error
	go func() {
		defer close(done)
		if runErr = d.Run(ctx, port); errors.Is(runErr, context.Canceled) {
			runErr = nil
		}
	}()
	n.Driver, n.done = d, done
	once := sync.OnceValue(func() error {
		cancel()
		<-done
		port.Close()
		return errors.Join(runErr, d.Close(), closeJournal())
	})
	n.halt = func() error {
		n.halt = func() error { return nil }
		return once()
	}
	return nil
}

func (n *node) stop() {
	n.c.t.Helper()
	if err := n.halt(); err != nil {
		n.c.t.Fatal(err)
	}
}

// failure waits for the node to stop by itself.
func (n *node) failure() error {
	n.c.t.Helper()
	select {
	case <-n.done:
	case <-deadline(n.c.t).Done():
		n.c.t.Fatalf("node %d is still running, at height %d", n.id, n.Status().Height)
	}
	return n.halt()
}

func deadline(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func (n *node) reach(height consensus.Instance) {
	n.c.t.Helper()
	if err := n.WaitFor(deadline(n.c.t), height); err != nil {
		n.c.t.Fatalf("node %d is at height %d of %d: %v; %+v", n.id, n.Status().Height, height, err, n.Status().Progress)
	}
}

func (n *node) advance(heights consensus.Instance) {
	n.c.t.Helper()
	n.reach(n.Status().Height + heights)
}

func (n *node) submit(tx []byte) chain.Receipt {
	n.c.t.Helper()
	return must.Get(n.Submit(deadline(n.c.t), tx))
}

func (n *node) value(key string) string {
	n.c.t.Helper()
	return string(must.Get(n.Query(deadline(n.c.t), chain.Query{Data: []byte(key)})).Value)
}

func (n *node) block(height consensus.Instance) *chain.Block {
	n.c.t.Helper()
	return must.Get(n.Block(height))
}

func (n *node) key() keys.PublicKey { return n.c.genesis.Lottery.PublicKey(n.secret) }

// agree checks that the nodes reach the height on one chain. Each hash covers all before it.
func agree(height consensus.Instance, nodes ...*node) {
	for _, n := range nodes {
		n.c.t.Helper()
		n.reach(height)
		if ours, theirs := n.block(height).Hash(), nodes[0].block(height).Hash(); ours != theirs {
			n.c.t.Fatalf("a fork: at height %d node %d has %s, and node %d %s", height, n.id, ours, nodes[0].id, theirs)
		}
	}
}

func numbered(i int) []byte { return kv.Set(fmt.Sprint("key", i), fmt.Sprint("value", i)) }

// spy is the built-in application, with hooks around it.
type spy struct {
	*kv.App
	start  func(*chain.State)
	build  func(draft *chain.Block) [][]byte
	check  func(*chain.Block) bool
	apply  func(*chain.Block, *chain.Outcome) error
	commit func() error
}

// with gives each start of a node a new application with the spy's hooks.
func with(s spy) func(*chain.Config) {
	return func(cfg *chain.Config) {
		own := s
		own.App = kv.New()
		cfg.App = own
	}
}

func (s spy) Start(ctx context.Context, g *genesis.Genesis) (chain.State, error) {
	state, err := s.App.Start(ctx, g)
	if s.start != nil {
		s.start(&state)
	}
	return state, err
}

func (s spy) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	if s.build != nil {
		return s.build(draft), nil
	}
	return draft.Txs, nil
}

func (s spy) Check(_ context.Context, b *chain.Block) (bool, error) {
	return s.check == nil || s.check(b), nil
}

func (s spy) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	outcome, err := s.App.Apply(ctx, b)
	if err == nil && s.apply != nil {
		err = s.apply(b, &outcome)
	}
	return outcome, err
}

func (s spy) Commit(ctx context.Context) error {
	if s.commit != nil {
		if err := s.commit(); err != nil {
			return err
		}
	}
	return s.App.Commit(ctx)
}
