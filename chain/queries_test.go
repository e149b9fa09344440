package chain_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

const slowCall = 200 * time.Millisecond

type method string

const (
	onStart   method = "Start"
	onCheckTx method = "CheckTxs"
	onRecheck method = "CheckTxs again"
	onBuild   method = "Build"
	onCheck   method = "Check"
	onApply   method = "Apply"
	onCommit  method = "Commit"
	onQuery   method = "Query"
)

// A tracedCall has the calls that were running when it began.
type tracedCall struct {
	method method
	beside []method
}

// A tracedApp notes each call. Its state is the list of applied transactions.
type tracedApp struct {
	// takes is how long a call lasts. Others last a moment, so that an overlap would show.
	takes map[method]time.Duration

	mu                 sync.Mutex // guards the rest
	asks               chain.State
	calls              []tracedCall
	running            []method
	height, next       consensus.Instance
	committed, applied []string
}

func (a *tracedApp) spend(m method, then func()) {
	a.mu.Lock()
	a.calls = append(a.calls, tracedCall{m, slices.Clone(a.running)})
	a.running = append(a.running, m)
	a.mu.Unlock()
	time.Sleep(max(a.takes[m], 100*time.Microsecond))
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.Index(a.running, m)
	if a.running = slices.Delete(a.running, i, i+1); then != nil {
		then()
	}
}

func (a *tracedApp) Start(context.Context, *genesis.Genesis) (state chain.State, _ error) {
	a.spend(onStart, func() {
		state = a.asks
		state.Height = a.height
	})
	return state, nil
}

func (a *tracedApp) CheckTxs(_ context.Context, txs [][]byte, again bool) ([]chain.Result, error) {
	if again {
		a.spend(onRecheck, nil)
	} else {
		a.spend(onCheckTx, nil)
	}
	return make([]chain.Result, len(txs)), nil
}

// Build leaves "stuck" in the mempool, so that there is always something to check again.
func (a *tracedApp) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	a.spend(onBuild, nil)
	return slices.DeleteFunc(slices.Clone(draft.Txs), func(tx []byte) bool { return string(tx) == "stuck" }), nil
}

func (a *tracedApp) Check(context.Context, *chain.Block) (bool, error) {
	a.spend(onCheck, nil)
	return true, nil
}

func (a *tracedApp) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	a.spend(onApply, func() {
		a.next, a.applied = b.Height, slices.Clone(a.committed)
		for _, tx := range b.Txs {
			a.applied = append(a.applied, string(tx))
		}
	})
	return chain.Outcome{}, nil
}

func (a *tracedApp) Commit(context.Context) error {
	a.spend(onCommit, func() { a.height, a.committed = a.next, a.applied })
	return nil
}

// Query tells how often a transaction had been applied when the call began. The path "lose"
// interrupts the application.
func (a *tracedApp) Query(_ context.Context, q chain.Query) (chain.Answer, error) {
	if q.Path == "lose" {
		return chain.Answer{}, chain.ErrInterrupted
	}
	a.mu.Lock()
	times := len(slices.DeleteFunc(slices.Clone(a.committed), func(tx string) bool { return tx != string(q.Data) }))
	answer := chain.Answer{Height: a.height, Value: fmt.Append(nil, times)}
	a.mu.Unlock()
	a.spend(onQuery, nil)
	return answer, nil
}

func (a *tracedApp) trace() (calls []tracedCall, running []method) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.calls), slices.Clone(a.running)
}

func (a *tracedApp) count(m method) int {
	calls, _ := a.trace()
	return len(slices.DeleteFunc(calls, func(c tracedCall) bool { return c.method != m }))
}

// A gossipee takes transactions aside, as on a real network, where they hold up no tickets.
type gossipee struct {
	*chain.Driver
	receiving sync.WaitGroup
}

func (g *gossipee) Receive(txs [][]byte) bool {
	g.receiving.Go(func() { g.Driver.Receive(txs) })
	return false
}

// clusterOf has a validator for each application.
func clusterOf[A chain.Application](t *testing.T, apps ...A) *cluster {
	c := newCluster(t, newGenesis(t, len(apps), func(o *genesis.Options) { o.Version = genesis.LatestVersion }))
	for i, a := range apps {
		n := c.add(chaintest.Secret(i), "", nil)
		n.Driver = must.Get(chain.New(t.Context(), chain.Config{Genesis: c.genesis, App: a, Voter: engine.NewVoter(c.genesis.Lottery, n.secret)}))
		g := &gossipee{Driver: n.Driver}
		port, ended := c.hub.Join(i, g), make(chan error, 1)
		ctx, cancel := context.WithCancel(context.Background())
		go func() { ended <- n.Run(ctx, port) }()
		n.halt = sync.OnceValue(func() error {
			cancel()
			err := <-ended
			if errors.Is(err, context.Canceled) {
				err = nil
			}
			port.Close()
			defer g.receiving.Wait()
			return errors.Join(err, n.Close())
		})
	}
	c.nodes[0].reach(5)
	return c
}

// tracedCluster is some validators, whose applications all ask for the same and are as slow.
func tracedCluster(t *testing.T, validators int, asks chain.State, takes map[method]time.Duration) (_ *cluster, apps []*tracedApp) {
	for range validators {
		apps = append(apps, &tracedApp{asks: asks, takes: takes})
	}
	return clusterOf(t, apps...), apps
}

// crowd has clients at every node call again and again. stop returns how many calls succeeded.
func (c *cluster) crowd(clients int, call func(ctx context.Context, n *node) error) (stop func() int) {
	ctx, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	var served atomic.Int64
	for _, n := range c.nodes {
		for range clients {
			all.Go(func() {
				for ctx.Err() == nil {
					if call(ctx, n) == nil {
						served.Add(1)
					} else {
						time.Sleep(time.Millisecond)
					}
				}
			})
		}
	}
	stop = func() int {
		cancel()
		all.Wait()
		return int(served.Load())
	}
	c.t.Cleanup(func() { stop() })
	return stop
}

func asking(ctx context.Context, n *node) error {
	_, err := n.Query(ctx, chain.Query{})
	return err
}

func sending() func(context.Context, *node) error {
	var sent atomic.Int64
	return func(ctx context.Context, n *node) error {
		time.Sleep(10 * time.Millisecond)
		return n.Add(ctx, fmt.Append(nil, "tx", sent.Add(1)))[0]
	}
}

const paceTime = 3 * time.Second

func (c *cluster) pace() (blocks int) {
	from := c.nodes[0].Status().Height
	time.Sleep(paceTime)
	return int(c.nodes[0].Status().Height - from)
}

func TestSlowCallsBesideConsensusLeaveBlocksTheirPace(t *testing.T) {
	for name, c := range map[string]struct {
		asks  chain.State
		slow  method
		call  func(context.Context, *node) error
		least int
	}{
		"queries": {chain.State{ConcurrentQueries: 32}, onQuery, asking, 4 * 32 * 14},
		"checks":  {chain.State{ConcurrentChecks: true}, onCheckTx, sending(), 4 * 32},
	} {
		synctest.Test(t, func(t *testing.T) {
			network, _ := tracedCluster(t, 4, c.asks, map[method]time.Duration{c.slow: slowCall})
			idle := network.pace()
			stop := network.crowd(32, c.call)
			busy := network.pace()
			served := stop()
			t.Logf("%s: %d blocks in %s when idle, and %d while 32 clients at each node got %d calls served", name, idle, paceTime, busy, served)
			if idle < 30 || busy*10 < idle*9 || served < c.least {
				t.Errorf("%s: too few blocks, or under %d calls", name, c.least)
			}
		})
	}
}

func TestAnApplicationThatAsksForNothingGetsOneCallAtATimeAndItsBlocksFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, apps := tracedCluster(t, 4, chain.State{Recheck: true}, map[method]time.Duration{onQuery: slowCall, onCheckTx: time.Millisecond})
		idle := c.pace()
		stopAsking, stopSending := c.crowd(32, asking), c.crowd(1, sending())
		busy := c.pace()
		asked, sent := stopAsking(), stopSending()
		most := 0
		for _, a := range apps {
			calls, _ := a.trace()
			between := 0
			for _, call := range calls {
				if len(call.beside) > 0 {
					t.Fatalf("%s began beside %s", call.method, call.beside)
				}
				if call.method == onQuery {
					between++
				} else if call.method != onCheckTx {
					between = 0
				}
				most = max(most, between)
			}
		}
		t.Logf("%d blocks in %s when idle, and %d with %d queries and %d transactions; at most %d query between two calls of consensus", idle, paceTime, busy, asked, sent, most)
		// Each height has one query in its way at each node, so it takes less than two would.
		if most != 1 || asked > 4*(busy+2) || busy <= int(paceTime/(2*slowCall)) {
			t.Error("queries were too much in the way")
		}
		if asked < 4*(busy-1) || sent < 4*busy {
			t.Error("clients were starved")
		}
	})
}

func TestConcurrentCallsKeepToWhatTheApplicationAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const places = 3
		c, apps := tracedCluster(t, 1, chain.State{Recheck: true, ConcurrentChecks: true, ConcurrentQueries: places}, map[method]time.Duration{
			onQuery: 7 * time.Millisecond, onCheckTx: 23 * time.Millisecond, onApply: 5 * time.Millisecond, onCommit: 20 * time.Millisecond, onRecheck: 20 * time.Millisecond,
		})
		must.Do(c.nodes[0].Add(t.Context(), []byte("stuck"))[0])
		before, _ := apps[0].trace()
		c.crowd(8, asking)
		c.crowd(8, sending())
		blocks := c.pace()
		calls, _ := apps[0].trace()
		var stale bool
		var mostQueries, checksBesideApply int
		for _, call := range calls[len(before):] {
			switch call.method {
			case onQuery:
				mostQueries = max(mostQueries, 1+len(slices.DeleteFunc(call.beside, func(m method) bool { return m != onQuery })))
			case onCommit, onRecheck:
				if stale = call.method == onCommit; slices.Contains(call.beside, onCheckTx) {
					t.Fatalf("%s began during a check", call.method)
				}
			case onCheckTx:
				if stale || slices.Contains(call.beside, onRecheck) || slices.Contains(call.beside, onCheckTx) {
					t.Fatalf("a check came before the recheck was over, or beside another: %s", call.beside)
				}
			case onApply:
				if slices.Contains(call.beside, onCheckTx) {
					checksBesideApply++
				}
			}
		}
		if blocks < 20 || mostQueries != places || checksBesideApply == 0 {
			t.Errorf("%d blocks, up to %d queries at once, and %d checks beside Apply", blocks, mostQueries, checksBesideApply)
		}
	})
}

func TestATransactionCommittedDuringItsOwnCheckStaysOutOfTheMempool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clusterOf(t,
			&tracedApp{asks: bothBeside, takes: map[method]time.Duration{onCheckTx: 2 * time.Second}},
			new(tracedApp), new(tracedApp), new(tracedApp))
		slow, quick := c.nodes[0], c.nodes[1]
		for _, byGossip := range []bool{false, true} {
			tx, checked := fmt.Append(nil, "once", byGossip), make(chan error, 1)
			go func() {
				if !byGossip {
					checked <- slow.Add(t.Context(), tx)[0]
				} else if slow.Receive([][]byte{tx}) {
					checked <- errors.New("it is passed on")
				} else {
					checked <- nil
				}
			}()
			synctest.Wait()
			receipt := quick.submit(tx)
			if slow.reach(receipt.Height); len(checked) > 0 {
				t.Fatal("the check was over before the block")
			}
			err := <-checked
			if duplicate, ok := errors.AsType[*chain.DuplicateError](err); byGossip && err != nil || !byGossip && (!ok || duplicate.Receipt.Height != receipt.Height) {
				t.Errorf("%s: %v", tx, err)
			}
			if waiting := slow.Mempool(10); len(waiting) > 0 {
				t.Errorf("%s is in the mempool", waiting[0].Tx)
			}
			if slow.advance(20); slow.value(string(tx)) != "1" {
				t.Errorf("%s was applied %s times", tx, slow.value(string(tx)))
			}
		}
	})
}

var bothBeside = chain.State{ConcurrentQueries: 4, ConcurrentChecks: true}

func TestNothingOverlapsAStartAfterAnInterruption(t *testing.T) {
	for _, recheck := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			asks := bothBeside
			asks.Recheck = recheck
			c, apps := tracedCluster(t, 1, asks, map[method]time.Duration{onQuery: slowCall, onCheckTx: slowCall, onStart: slowCall})
			stopAsking, stopSending := c.crowd(3, asking), c.crowd(3, sending())
			for range 5 {
				time.Sleep(time.Second + 37*time.Millisecond)
				if _, err := c.nodes[0].Query(t.Context(), chain.Query{Path: "lose"}); !errors.Is(err, chain.ErrInterrupted) {
					t.Fatal(err)
				}
			}
			c.nodes[0].advance(5)
			calls, _ := apps[0].trace()
			for _, call := range calls {
				if slices.Contains(call.beside, onStart) || call.method == onStart && len(call.beside) > 0 {
					t.Fatalf("%s began beside %s", call.method, call.beside)
				}
			}
			if asked, sent := stopAsking(), stopSending(); apps[0].count(onStart) != 6 || asked < 30 || sent < 10 {
				t.Errorf("%d starts, %d queries and %d transactions", apps[0].count(onStart), asked, sent)
			}
		})
	}
}

func TestAnApplicationThatComesBackAskingForNothingIsCalledInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, apps := tracedCluster(t, 1, bothBeside, map[method]time.Duration{onQuery: 10 * time.Millisecond, onCheckTx: 10 * time.Millisecond})
		a := apps[0]
		a.mu.Lock()
		a.asks = chain.State{}
		a.mu.Unlock()
		_, _ = c.nodes[0].Query(t.Context(), chain.Query{Path: "lose"})
		c.nodes[0].advance(2)
		stopAsking, stopSending := c.crowd(3, asking), c.crowd(3, sending())
		c.nodes[0].advance(10)
		calls, _ := a.trace()
		if i := slices.IndexFunc(calls, func(c tracedCall) bool { return len(c.beside) > 0 }); i >= 0 {
			t.Errorf("%s began beside %s", calls[i].method, calls[i].beside)
		}
		if asked, sent := stopAsking(), stopSending(); asked == 0 || sent == 0 {
			t.Errorf("%d queries and %d transactions", asked, sent)
		}
	})
}

func TestNoCallRunsAfterClose(t *testing.T) {
	for _, slowest := range []method{onQuery, onCheckTx} {
		synctest.Test(t, func(t *testing.T) {
			c, apps := tracedCluster(t, 1, bothBeside, map[method]time.Duration{slowest: time.Minute})
			c.crowd(8, func(ctx context.Context, n *node) error {
				time.Sleep(10 * time.Millisecond)
				return asking(ctx, n)
			})
			c.crowd(8, sending())
			time.Sleep(time.Second)
			if _, running := apps[0].trace(); !slices.Contains(running, slowest) {
				t.Fatalf("only %s are running", running)
			}
			c.nodes[0].stop()
			atClose, running := apps[0].trace()
			time.Sleep(time.Second)
			if later, _ := apps[0].trace(); len(running) > 0 || len(later) > len(atClose) {
				t.Errorf("%s were running at Close, and %v followed", running, later[len(atClose):])
			}
			if err := asking(t.Context(), c.nodes[0]); !errors.Is(err, chain.ErrStopped) {
				t.Errorf("a query gets %v", err)
			}
		})
	}
}

// A patientApp's query lasts as long as its context.
type patientApp struct{ tracedApp }

func (*patientApp) Query(ctx context.Context, _ chain.Query) (chain.Answer, error) {
	<-ctx.Done()
	return chain.Answer{}, ctx.Err()
}

func TestAConcurrentQueryEndsWithItsCallerOrTheChain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := clusterOf(t, &patientApp{tracedApp{asks: bothBeside}}).nodes[0]
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		cut := make(chan error)
		go func() { cut <- asking(t.Context(), n) }()
		impatient := asking(ctx, n)
		n.stop()
		if err := <-cut; !errors.Is(impatient, context.DeadlineExceeded) || !errors.Is(err, chain.ErrStopped) {
			t.Errorf("got %v and %v", impatient, err)
		}
	})
}

func TestAConcurrentQueryAfterAReceiptWaitsForASlowCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, apps := tracedCluster(t, 1, bothBeside, map[method]time.Duration{onCommit: time.Second})
		receipt := c.nodes[0].submit([]byte("mine"))
		synctest.Wait()
		if _, running := apps[0].trace(); !slices.Contains(running, onCommit) {
			t.Fatal("the receipt came after Commit, so this test shows nothing")
		}
		answer := must.Get(c.nodes[0].Query(t.Context(), chain.Query{Data: []byte("mine")}))
		if string(answer.Value) != "1" || answer.Height < receipt.Height {
			t.Errorf("after a receipt of height %d, it was applied %s times at %d", receipt.Height, answer.Value, answer.Height)
		}
	})
}

func TestAnAnswerWithoutTheProofAskedForIsAnError(t *testing.T) {
	for _, asks := range []chain.State{{}, bothBeside} {
		synctest.Test(t, func(t *testing.T) {
			c, _ := tracedCluster(t, 1, asks, nil)
			if answer, err := c.nodes[0].Query(t.Context(), chain.Query{Prove: true}); !errors.Is(err, chain.ErrNoProof) || answer.Value != nil {
				t.Errorf("got %+v and %v", answer, err)
			}
		})
	}
}
