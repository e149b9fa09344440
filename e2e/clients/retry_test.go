package clients

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
)

// A fate is what a line does to one request.
type fate int

const (
	carried fate = iota
	notDialled
	requestLost
	answerLost
)

// lossy returns a client whose requests, counted from 0, each meet their fate.
func (p *peer) lossy(fateOf func(request int) fate) *client.Client {
	count := 0
	return clientOver(roundTripper(func(r *http.Request) (*http.Response, error) {
		count++
		switch fateOf(count - 1) {
		case carried:
			return p.wire.RoundTrip(r)
		case notDialled:
			return nil, errNobodyListens
		case answerLost:
			response := must.Get(p.wire.RoundTrip(r))
			must.Get(io.Copy(io.Discard, response.Body))
			must.Do(response.Body.Close())
		case requestLost:
		}
		return nil, io.ErrUnexpectedEOF
	}))
}

// first gives the first requests these fates, and carries the rest.
func first(fates ...fate) func(int) fate {
	return func(request int) fate {
		if request < len(fates) {
			return fates[request]
		}
		return carried
	}
}

// A submitter sends one action, in one of the two ways.
type submitter func(*client.Client, chain.Action) (client.Receipt, error)

func eachWay(t *testing.T, test func(*testing.T, submitter)) {
	t.Run("alone", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			test(t, func(c *client.Client, a chain.Action) (client.Receipt, error) {
				return c.SubmitAction(t.Context(), a, time.Minute)
			})
		})
	})
	t.Run("batch", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			test(t, func(c *client.Client, a chain.Action) (client.Receipt, error) {
				outcomes, err := c.SubmitBatch(t.Context(), []chain.Action{a}, time.Minute)
				return outcomes[0].Receipt, err
			})
		})
	})
}

func TestARetryAppliesOnceAndGivesTheReceipt(t *testing.T) {
	eachWay(t, func(t *testing.T, submit submitter) {
		p := start(t, layout{}).peers[0]
		var want []string
		for i, fates := range [][]fate{{answerLost}, {requestLost}, {notDialled, answerLost, notDialled, answerLost}} {
			tx := kv.Set("a", fmt.Sprint(i))
			for _, a := range []chain.Action{{Tx: tx}, chain.Again(tx)} {
				receipt, err := submit(p.lossy(first(fates...)), a)
				stored := must.Get(p.Receipt(a.Hash(genesis.Version2)))
				if want = append(want, string(tx)); err != nil || receipt.Tx != stored.Tx || receipt.Height != stored.Height {
					t.Errorf("after %v: got %+v and %v", fates, receipt, err)
				}
			}
		}
		if got := p.applied(); !slices.Equal(got, want) {
			t.Errorf("applied %q", got)
		}
	})
}

func TestAnOlderActionsReceiptDoesNotPassForARetrys(t *testing.T) {
	eachWay(t, func(t *testing.T, submit submitter) {
		p, on := start(t, layout{}).peers[0], chain.Action{Tx: kv.Set("lamp", "on")}
		own := p.lossy(first(carried, carried, answerLost))
		must.Get(submit(own, on))
		must.Get(submit(own, chain.Action{Tx: kv.Set("lamp", "off")}))
		expectOnly(t, client.ErrDuplicate, errorOf(submit(own, on)))
		expectOnly(t, client.ErrDuplicate, errorOf(submit(p.lossy(first(notDialled, notDialled)), on)))
	})
}

func TestALateRetryGetsTheReceiptOrIsRefused(t *testing.T) {
	eachWay(t, func(t *testing.T, submit submitter) {
		p := start(t, layout{genesis: genesis.Options{Chain: genesis.Chain{RepeatBlocks: 1, RepeatTime: 4 * time.Second}}}).peers[0]
		// The line is down until the chain has forgotten the first try.
		outage := func(firstTry fate) *client.Client {
			back := time.Now().Add(6 * time.Second)
			return p.lossy(func(request int) fate {
				if request == 0 {
					return firstTry
				} else if time.Now().Before(back) {
					return notDialled
				}
				return carried
			})
		}
		through := chain.Action{Tx: kv.Set("a", "through")}
		if receipt, err := submit(outage(answerLost), through); err != nil || receipt.Height == 0 {
			t.Errorf("got %+v and %v", receipt, err)
		}
		expectOnly(t, client.ErrExpired, errorOf(submit(outage(requestLost), chain.Action{Tx: kv.Set("a", "lost")})))
		if got := p.applied(); !slices.Equal(got, []string{"a=through"}) {
			t.Errorf("applied %q", got)
		}
		if _, err := submit(p.client(), through); err != nil {
			t.Errorf("the chain had not forgotten it, so this test shows nothing: %v", err)
		}
	})
}

func numbered(count int) (actions []chain.Action) {
	for i := range count {
		actions = append(actions, chain.Action{Tx: kv.Set("n", fmt.Sprint(i))})
	}
	return actions
}

func TestABatchKeepsItsOrderThroughAFullMempoolAndLosses(t *testing.T) {
	for _, wait := range []time.Duration{0, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			const room = 50
			p := start(t, layout{validators: 4, mempool: chain.MempoolLimits{Txs: room}}).peers[0]
			random, met := rand.New(rand.NewPCG(1, uint64(wait))), map[fate]int{}
			c := p.lossy(func(int) fate {
				f := []fate{carried, carried, carried, answerLost, answerLost, requestLost, notDialled}[random.IntN(7)]
				met[f]++
				return f
			})
			actions := numbered(12 * room)
			var want []string
			for i, a := range actions {
				if want = append(want, string(a.Tx)); i%3 == 0 {
					actions[i] = chain.Again(a.Tx)
				}
			}
			outcomes, err := c.SubmitBatch(t.Context(), actions, wait)
			if err != nil || len(outcomes) != len(actions) {
				t.Fatalf("waiting %s: %d outcomes, and %v", wait, len(outcomes), err)
			}
			must.Get(p.client().AwaitReceipt(t.Context(), outcomes[len(actions)-1].Receipt.Tx, time.Minute))
			if got := p.applied(); !slices.Equal(got, want) {
				t.Errorf("waiting %s: applied %q", wait, got)
			}
			for i, o := range outcomes {
				stored := must.Get(p.Receipt(actions[i].Hash(genesis.Version2)))
				if o.Receipt.Tx != stored.Tx || wait > 0 && (o.Receipt.Height != stored.Height || o.Receipt.Index != stored.Index) {
					t.Fatalf("waiting %s: action %d has %+v", wait, i, o.Receipt)
				}
			}
			if met[answerLost] < 3 || met[carried] < 3 {
				t.Errorf("the requests met only %v", met)
			}
		})
	}
}

func TestEachActionOfABatchHasItsOwnOutcome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := start(t, layout{}).peers[0]
		p.write(kv.Set("a", "old"))
		outcomes, err := p.client().SubmitBatch(t.Context(), []chain.Action{
			{Tx: kv.Set("a", "first")}, {Tx: []byte("nonsense")}, {Tx: kv.Set("a", "old")}, {Tx: make([]byte, client.MaxBatchSize)}, {Tx: kv.Set("a", "last")},
		}, time.Minute)
		expectOnly(t, client.ErrRefused, err)
		for i, want := range []error{nil, client.ErrRefused, client.ErrDuplicate, client.ErrTooLarge, nil} {
			expectOnly(t, want, outcomes[i].Err)
		}
		if _, err := p.client().SubmitBatch(t.Context(), append(numbered(client.MaxBatchTxs), chain.Action{Tx: kv.Set("a", "1"), Key: "\xff"}), 0); err == nil {
			t.Error("a key that JSON would change was sent")
		}
		if got := p.applied(); !slices.Equal(got, []string{"a=old", "a=first", "a=last"}) {
			t.Errorf("applied %d, from %q", len(got), got[:3])
		}
	})
}
