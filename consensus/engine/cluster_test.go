package engine_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	step    = time.Second
	stepCap = 8 * step
	// hop is how long the network takes to bring everyone up to date.
	hop = step / 5
)

func secretOf(i int) keys.Secret {
	return keys.FromSeed([32]byte{byte(i), byte(i >> 8), byte(i >> 16)})
}

func setupOf(t testing.TB, protocol eligibility.Protocol, lottery eligibility.Lottery, stakes ...keys.Stake) *consensus.Setup {
	members := make([]keys.Member, len(stakes))
	for i, stake := range stakes {
		members[i] = keys.Member{Key: lottery.PublicKey(secretOf(i)), Stake: stake}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		t.Fatal(err)
	}
	return &consensus.Setup{
		Instance: 1, Roster: roster, Lottery: lottery, Timing: consensus.Timing{Step: step, Cap: stepCap},
		Committee: eligibility.Everyone(protocol, roster.Total(), 0),
	}
}

func equalStakes(n int) []keys.Stake { return slices.Repeat([]keys.Stake{1}, n) }

// A cluster is engines on an in-memory network, for use in a synctest bubble. At each
// hop, every pool gets what every pool that it can reach holds.
type cluster struct {
	t     *testing.T
	setup *consensus.Setup
	start time.Time
	nodes []*node
	// padding makes blocks larger.
	padding int
	// lazy brings a block only to a node that has asked for it.
	lazy bool
	// passes says whether tickets for the claim get from one node to another.
	passes func(from, to int, c consensus.Claim) bool
}

// A node outlives its engines, as a machine and its disk outlive a process.
type node struct {
	building time.Duration
	*cluster
	index int
	input consensus.Value
	hooks engine.Hooks
	// fault may fail a journal write, before or after the records are durable.
	fault func(write int) (durable bool, err error)

	engine *engine.Engine
	voter  *engine.Voter
	stop   func()

	mu       sync.Mutex
	pool     *engine.Pool // nil while the node is down
	disk     [][]byte
	writes   int
	sent     []consensus.Verified // by the current engine
	wants    []consensus.Value    // likewise
	decision *engine.Decision
	err      error
}

func newCluster(t *testing.T, protocol eligibility.Protocol, n int) *cluster {
	c := &cluster{t: t, setup: setupOf(t, protocol, eligibility.Ideal(1), equalStakes(n)...), start: time.Now()}
	for i := range n {
		c.add(i, consensus.Bit(i%2))
	}
	return c
}

func (c *cluster) add(index int, input consensus.Bit) *node {
	n := &node{cluster: c, index: index, input: consensus.BitValue(input)}
	c.nodes = append(c.nodes, n)
	return n
}

func (c *cluster) boot() {
	for _, n := range c.nodes {
		n.boot()
	}
}

func (n *node) boot() {
	n.voter = engine.NewVoter(n.setup.Lottery, secretOf(n.index))
	e, err := engine.New(engine.Config{
		Setup: n.setup, Voter: n.voter, Network: n, Journal: n, Clock: engine.Since(n.start), Blocks: blocks{n.index, n.padding, n.building}, Hooks: n.hooks,
	})
	if err != nil {
		n.t.Fatal(err)
	}
	n.engine, n.sent, n.wants, n.decision, n.err = e, nil, nil, nil, nil
	e.Begin(n.input)
	ctx, cancel := context.WithCancel(n.t.Context())
	n.stop = func() { cancel(); synctest.Wait() }
	go func() {
		d, err := e.Run(ctx)
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.err = err; err == nil {
			n.decision = &d
		} else {
			n.pool = nil
		}
	}()
	synctest.Wait()
}

func (n *node) Attach(p *engine.Pool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pool = p
}

func (n *node) Multicast(_ *engine.Pool, v consensus.Verified) {
	if !slices.Contains(n.attempts(), v.Claim()) {
		n.t.Errorf("node %d sent %s, which its journal lacks", n.index, v.Claim())
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sent = append(n.sent, v)
}

func (n *node) Want(_ *engine.Pool, block consensus.Value) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.wants = append(n.wants, block)
}

func (*node) Retire(*engine.Pool) {}

// serve brings the node the blocks that it has asked for.
func (n *node) serve() {
	for _, value := range n.wants {
		for _, from := range n.nodes {
			if n.pool != nil && from.pool != nil && from.pool.Block(value) != nil {
				if _, err := n.pool.DeliverBlock(value, from.pool.Block(value)); err != nil {
					n.t.Error(err)
				}
				synctest.Wait()
			}
		}
	}
}

func (n *node) Records(consensus.Instance) ([]consensus.Record, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	records := make([]consensus.Record, len(n.disk))
	for i, data := range n.disk {
		if err := records[i].UnmarshalBinary(data); err != nil {
			return nil, err
		}
	}
	return records, nil
}

func (n *node) Append(_ consensus.Instance, records []consensus.Record) (failure error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	durable := true
	if n.writes++; n.fault != nil {
		durable, failure = n.fault(n.writes)
	}
	for _, r := range records {
		data, err := r.AppendBinary(nil)
		if err != nil {
			return err
		}
		if durable {
			n.disk = append(n.disk, data)
		}
	}
	return failure
}

func (n *node) attempts() (claims []consensus.Claim) {
	records, err := n.Records(n.setup.Instance)
	if err != nil {
		n.t.Error(err)
	}
	for _, r := range records {
		if !r.Attempt.IsZero() {
			claims = append(claims, r.Attempt)
		}
	}
	return claims
}

// pass lets time go by. A test reads a node's fields while its engine is blocked, and
// passing through the lock puts those reads before what the engine writes on waking.
func (c *cluster) pass(d time.Duration) {
	for _, n := range c.nodes {
		n.Attach(n.pool)
	}
	time.Sleep(d)
	synctest.Wait()
}

func (c *cluster) tick() {
	c.pass(hop)
	var deliveries []func()
	for _, n := range c.nodes {
		if c.lazy {
			deliveries = append(deliveries, n.serve)
		}
	}
	for i, from := range c.nodes {
		if from.pool == nil {
			continue
		}
		from.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
			for _, claim := range held.Claims() {
				if claim.Iteration+2 < current && claim != held.Best() && claim.Kind != consensus.Commit {
					continue
				}
				whole, _ := held.Certificate(claim)
				loose, source := ticketsOf(held.Tickets(claim)), from.pool
				for j, to := range c.nodes {
					if target := to.pool; i != j && target != nil && (c.passes == nil || c.passes(i, j, claim)) {
						deliveries = append(deliveries, func() { c.deliver(source, target, claim, loose, whole) })
					}
				}
			}
		})
	}
	for _, deliver := range deliveries {
		deliver()
		synctest.Wait()
	}
}

func (c *cluster) deliver(from, to *engine.Pool, claim consensus.Claim, loose []consensus.Ticket, whole consensus.Certificate) {
	_, looseErr := to.Deliver(claim, loose)
	var wholeErr, blockErr error
	if len(whole.Tickets) > 0 {
		_, wholeErr = to.DeliverCertificate(whole)
	}
	if block := from.Block(claim.Value); block != nil && !c.lazy {
		_, blockErr = to.DeliverBlock(claim.Value, block)
	}
	if err := errors.Join(looseErr, wholeErr, blockErr); err != nil {
		c.t.Error(err)
	}
}

func ticketsOf(verified []consensus.Verified) (tickets []consensus.Ticket) {
	for _, v := range verified {
		tickets = append(tickets, v.Ticket())
	}
	return tickets
}

// until runs the network until done, and fails if that takes longer than limit.
func (c *cluster) until(limit time.Duration, what string, done func() bool) {
	c.t.Helper()
	for start := time.Now(); !done(); c.tick() {
		if time.Since(start) > limit {
			c.t.Fatalf("not %s after %s; node 0 is at %+v", what, limit, c.nodes[0].engine.Progress())
		}
	}
}

// agree waits for every node that is up to decide, and checks the decisions.
func (c *cluster) agree(limit time.Duration) (agreed engine.Decision) {
	c.t.Helper()
	c.until(limit, "decided", func() bool {
		return !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.pool != nil && n.decision == nil })
	})
	for _, n := range c.nodes {
		type turn struct {
			consensus.Kind
			consensus.Iteration
		}
		taken := map[turn]bool{}
		for _, a := range n.attempts() {
			if taken[turn{a.Kind, a.Iteration}] && a.Kind != consensus.Terminate {
				c.t.Errorf("node %d attempted a second %s", n.index, a)
			}
			taken[turn{a.Kind, a.Iteration}] = true
		}
		if n.decision == nil {
			continue
		}
		if !agreed.Value.IsZero() && agreed.Value != n.decision.Value {
			c.t.Errorf("node %d decided %s, and another %s", n.index, n.decision.Value, agreed.Value)
		}
		agreed = *n.decision
		if c.setup.OnBlocks() && consensus.HashValue(sha256.Sum256(agreed.Block)) != agreed.Value {
			c.t.Errorf("node %d has the wrong block", n.index)
		}
		if c.setup.Committee.Protocol == eligibility.PhaseKing {
			continue
		}
		_, err := consensus.Verifier{Setup: c.setup, Proofs: c.setup.Lottery.NewVerifier()}.Certificate(agreed.Proof)
		if want := (consensus.Claim{Kind: consensus.Commit, Iteration: agreed.Iteration, Value: agreed.Value}); err != nil || agreed.Proof.Claim != want {
			c.t.Errorf("node %d's proof of %s is for %s: %v", n.index, want, agreed.Proof.Claim, err)
		}
	}
	if agreed.Value.IsZero() {
		c.t.Fatal("every node has stopped")
	}
	return agreed
}

// blocks never builds the same block twice. A block's first byte is its author.
type blocks struct {
	author, padding int
	// building is how long Build takes.
	building time.Duration
}

var built atomic.Uint64

func (b blocks) Build(context.Context) ([]byte, error) {
	time.Sleep(b.building)
	return fmt.Append(bytes.Repeat([]byte{byte(b.author)}, 1+b.padding), built.Add(1)), nil
}

func (blocks) Identify(block []byte) (consensus.Hash, error) { return sha256.Sum256(block), nil }

func (blocks) Check(_ context.Context, block []byte) (consensus.Verdict, error) {
	return consensus.Verdict{Valid: true, Author: keys.Index(block[0])}, nil
}

// onBitsAndBlocks runs the test in a bubble on four nodes, for psync and for chain.
func onBitsAndBlocks(t *testing.T, test func(*testing.T, *cluster)) {
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Chain} {
		t.Run(string(protocol), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, newCluster(t, protocol, 4)) })
		})
	}
}
