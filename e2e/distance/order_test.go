package distance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/node"
)

const (
	transfers nonce = 5000
	alice           = account("alice")
	// burstPause spreads a client's transfers over many bundles and blocks.
	burstPause = 50 * ms
	// orderPatience is far beyond what any case needs.
	orderPatience = 2 * time.Minute
)

// An orderCase has Alice send her transfers to one node, and kills a validator when half are sent.
type orderCase struct {
	validators int
	// batched sends each burst with SendActions, and not with Send.
	batched bool
	// atOnce makes them all one burst, and others is how many more clients are busy at other nodes.
	atOnce bool
	others int
	// observer has her use a node with no key, and stranger makes it nobody's static peer.
	observer, stranger bool
	// ring gives each node two neighbours to either side, and no more.
	ring     bool
	counting bool
	// reverser gives the second validator a Build that reverses the draft.
	reverser bool
	maxBlock int
	version  genesis.Version
}

// start gives the test the network, and each node's application.
func (c orderCase) start(t *testing.T, test func(n *network, apps []*accounts)) {
	var apps []*accounts
	l := layout{validators: c.validators, delay: regionDelay, uplink: 100 * virtualnet.Mbps, maxBlock: c.maxBlock, version: c.version}
	if c.observer {
		l.sentries = 1
	}
	l.adjust = func(n *network, i int, cfg *node.Config) {
		apps = append(apps, &accounts{counting: c.counting, reversing: c.reverser && i == 1})
		if cfg.App = apps[i]; c.stranger && i < c.validators {
			cfg.Network.Static = slices.DeleteFunc(cfg.Network.Static, n.addr(c.validators).Equal)
		}
		if c.ring {
			cfg.Network.Static, cfg.Network.NoDiscovery = nil, true
			for _, step := range []int{-2, -1, 1, 2} {
				cfg.Network.Static = append(cfg.Network.Static, n.addr((i+step+c.validators)%c.validators))
			}
		}
	}
	run(t, l, func(n *network) {
		must.Do(n.nodes[0].WaitFor(n.t.Context(), 5))
		test(n, apps)
	})
}

// send never waits for a block. Its bursts are uneven, since a short bundle comes in its notice
// and so overtakes a long one, which is pulled.
func (c orderCase) send(to *node.Node, from account, count nonce, halfway func()) (err error) {
	random := rand.New(rand.NewPCG(1, 2))
	for first := nonce(0); first < count && err == nil; {
		end := min(first+[]nonce{1, 3, 60, 300}[random.IntN(4)], count)
		if c.atOnce {
			end = count
		}
		var actions []chain.Action
		for n := first; n < end; n++ {
			actions = append(actions, chain.Action{Tx: transfer(from, n)})
		}
		if c.batched {
			err = errors.Join(to.SendActions(context.Background(), actions...)...)
		} else {
			for _, a := range actions {
				err = cmp.Or(err, to.Send(context.Background(), a.Tx))
			}
		}
		if time.Sleep(burstPause); first <= count/2 && count/2 < end {
			halfway()
		}
		first = end
	}
	return err
}

func TestTransfersSucceedInTheOrderSent(t *testing.T) {
	const small = 32 << 10
	cases := []orderCase{
		{validators: 4}, {validators: 4, batched: true}, {validators: 16}, {validators: 16, batched: true},
		{validators: 4, atOnce: true}, {validators: 16, batched: true, atOnce: true},
		{validators: 4, observer: true}, {validators: 4, observer: true, stranger: true, batched: true, maxBlock: small},
		{validators: 4, maxBlock: small, atOnce: true}, {validators: 7, maxBlock: small, others: 3},
		{validators: 10, ring: true, maxBlock: small, others: 2, batched: true},
		{validators: 4, version: genesis.Version1}, {validators: 4, version: genesis.Version1, batched: true, maxBlock: small},
		{validators: 4, counting: true, observer: true}, {validators: 7, counting: true, batched: true, others: 2},
	}
	for i := 0; long() && i < 1<<7; i++ {
		bit := func(n int) int { return i >> n & 1 }
		cases = append(cases, orderCase{
			validators: 4 + 12*bit(0), batched: bit(1) > 0, atOnce: bit(2) > 0, observer: bit(3) > 0, maxBlock: small * bit(4),
			others: 2 * bit(5), counting: bit(6) > 0, version: []genesis.Version{genesis.Version1, genesis.Version2, genesis.Version2}[i%3],
		})
	}
	for i, c := range cases {
		t.Run(fmt.Sprint(i), func(t *testing.T) { c.start(t, c.expectOrder) })
	}
}

func (c orderCase) expectOrder(n *network, apps []*accounts) {
	began, dead, entry := time.Now(), c.validators-1, 0
	if c.observer {
		entry = c.validators
	}
	sent := nonces{alice: transfers}
	var others sync.WaitGroup
	for i := range c.others {
		from := account(fmt.Sprint("other", i))
		sent[from] = transfers / 2
		others.Go(func() { must.Do(c.send(n.nodes[1+i], from, transfers/2, func() {})) })
	}
	must.Do(c.send(n.nodes[entry], alice, transfers, func() {
		n.machines[dead].Crash(true)
		must.Do(n.nodes[dead].Close())
	}))
	others.Wait()
	for _, a := range slices.Delete(slices.Clone(apps), dead, dead+1) {
		for from, count := range sent {
			if succeeded, failed := awaitTransfers(a, from, count, began); succeeded != count || failed > 0 {
				n.t.Fatalf("%+v: after %s, %d of %s's %d have succeeded, and %d have failed", c, time.Since(began), succeeded, from, count, failed)
			}
		}
	}
	n.t.Logf("%+v: all succeeded everywhere in %s", c, time.Since(began).Round(ms))
}

func awaitTransfers(a *accounts, from account, count nonce, began time.Time) (succeeded nonce, failed int) {
	for ; ; time.Sleep(50 * ms) {
		if succeeded, failed = a.tally(from); succeeded+nonce(failed) >= count || time.Since(began) > orderPatience {
			return succeeded, failed
		}
	}
}

func TestAProposerThatBreaksTheOrderLosesNothingForGood(t *testing.T) {
	orderCase{validators: 4, maxBlock: 64 << 10, reverser: true}.start(t, func(n *network, apps []*accounts) {
		ctx, cancel := context.WithTimeout(n.t.Context(), 10*time.Minute)
		defer cancel()
		to, receipts, rounds := n.nodes[0], 0, 0
		var actions []chain.Action
		for k := range transfers {
			actions = append(actions, chain.Action{Tx: transfer(alice, k)})
		}
		for ; len(actions) > 0; rounds++ {
			must.Do(errors.Join(to.SendActions(ctx, actions...)...))
			var failed []chain.Action
			for _, a := range actions {
				receipt, err := to.AwaitReceipt(ctx, a.Hash(genesis.Version2))
				if _, k := readTransfer(a.Tx); err != nil {
					n.t.Fatalf("in round %d, transfer %d: %v", rounds, k, err)
				}
				if receipts++; receipt.Code != 0 {
					failed = append(failed, chain.Again(a.Tx))
				}
			}
			actions = failed
		}
		for i, a := range apps {
			must.Do(n.nodes[i].WaitFor(ctx, to.Height()))
			succeeded, failed := a.tally(alice)
			// An action that was applied twice would have failed once more than the client was told.
			if succeeded != transfers || failed != receipts-int(transfers) || failed == 0 {
				n.t.Errorf("at node %d, %d have succeeded and %d have failed, with %d receipts", i, succeeded, failed, receipts)
			}
		}
		n.t.Logf("it took %d rounds and %d actions", rounds, receipts)
	})
}
