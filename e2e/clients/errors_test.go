package clients

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
)

var typedErrors = []error{
	client.ErrWaiting, client.ErrUnreachable, client.ErrBusy, client.ErrDenied, client.ErrNotFound, client.ErrDuplicate,
	client.ErrRefused, client.ErrTooLarge, client.ErrExpired, client.ErrUnsupported, client.ErrUnverified,
}

// expectOnly fails unless err is want, and no other of the typed errors. It returns the peer's refusal, if any.
func expectOnly(t *testing.T, want, err error) (refusal client.Error) {
	t.Helper()
	for _, typed := range typedErrors {
		if errors.Is(err, typed) != errors.Is(want, typed) {
			t.Errorf("got %q where %q is due", err, want)
			break
		}
	}
	if refused, ok := errors.AsType[*client.Error](err); ok {
		return *refused
	}
	return refusal
}

func errorOf[T any](_ T, err error) error { return err }

func TestEachRefusalHasItsError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, ctx := start(t, layout{}), t.Context()
		c := n.peers[0].client()
		began := time.Now()
		stranger := must.Get(client.New("127.0.0.1:7601", "wrong")).With(client.Options{Transport: n.peers[0].wire})
		expectOnly(t, client.ErrDenied, errorOf(stranger.Submit(ctx, kv.Set("a", "1"), 0)))
		expectOnly(t, client.ErrDenied, errorOf(stranger.Settings(ctx)))
		if e := expectOnly(t, client.ErrRefused, errorOf(c.Submit(ctx, []byte("nonsense"), time.Minute))); e.Code != kv.CodeMalformed {
			t.Errorf("the code is %d", e.Code)
		}
		expectOnly(t, client.ErrTooLarge, errorOf(c.Submit(ctx, make([]byte, n.genesis.Chain.MaxTxSize+1), 0)))
		expectOnly(t, client.ErrTooLarge, errorOf(c.Query(ctx, chain.Query{Data: bytes.Repeat([]byte("k"), 64<<10)})))
		expectOnly(t, client.ErrNotFound, errorOf(c.Query(ctx, chain.Query{Data: []byte("a")})))
		expectOnly(t, client.ErrNotFound, errorOf(c.Block(ctx, 1000)))
		if e := expectOnly(t, client.ErrNotFound, errorOf(c.Receipt(ctx, consensus.Hash{1}))); e.State != chain.TxUnknown {
			t.Errorf("the state is %q", e.State)
		}
		if took := time.Since(began); took > time.Second {
			t.Errorf("these took %s, and none is worth a retry", took)
		}
		first := must.Get(c.Submit(ctx, kv.Set("a", "1"), time.Minute))
		again, err := c.Submit(ctx, kv.Set("a", "1"), time.Minute)
		if e := expectOnly(t, client.ErrDuplicate, err); e.Receipt == nil || e.Receipt.Height != first.Height || again.Height != first.Height {
			t.Errorf("got %+v and %+v after %+v", again, e.Receipt, first)
		}
	})
}

func TestAStalledOrDeadPeerHasItsErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, ctx := start(t, layout{validators: 2, mempool: chain.MempoolLimits{Txs: 8, TTL: 20 * time.Second}}), t.Context()
		n.peers[1].kill()
		time.Sleep(time.Second)
		c := n.peers[0].client().With(client.Options{RetryFor: 2 * time.Second})
		expectOnly(t, client.ErrExpired, errorOf(c.Submit(ctx, kv.Set("a", "1"), time.Minute)))
		pending, err := c.Submit(ctx, kv.Set("a", "2"), time.Second)
		expectOnly(t, client.ErrWaiting, err)
		if e := expectOnly(t, client.ErrNotFound, errorOf(c.Receipt(ctx, pending.Tx))); e.State != chain.TxWaiting {
			t.Errorf("the state is %q", e.State)
		}
		outcomes, err := c.SubmitBatch(ctx, numbered(20), 0)
		if expectOnly(t, client.ErrBusy, err); outcomes[0].Err != nil || !errors.Is(outcomes[19].Err, client.ErrBusy) {
			t.Errorf("the first has %v, and the last %v", outcomes[0].Err, outcomes[19].Err)
		}
		expectOnly(t, client.ErrBusy, errorOf(c.Send(ctx, chain.Action{Tx: kv.Set("a", "3")})))

		dead := n.peers[1].client()
		for retryFor, want := range map[time.Duration]time.Duration{-1: 0, 0: 30 * time.Second, 2 * time.Second: 2 * time.Second} {
			began := time.Now()
			expectOnly(t, client.ErrUnreachable, errorOf(dead.With(client.Options{RetryFor: retryFor}).Status(ctx)))
			if took := time.Since(began); took < want || took > want*3/2 {
				t.Errorf("with RetryFor %s it tried for %s", retryFor, took)
			}
		}
		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		if _, err := dead.Status(short); !errors.Is(err, context.DeadlineExceeded) || !errors.Is(err, client.ErrUnreachable) {
			t.Errorf("a deadline between two tries gives %v", err)
		}
	})
}

func TestANetworkOfTheFirstVersionSaysWhatItLacks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, ctx := start(t, layout{genesis: genesis.Options{Version: genesis.Version1}}).peers[0].client(), t.Context()
		must.Get(c.Submit(ctx, kv.Set("a", "1"), time.Minute))
		expectOnly(t, client.ErrUnsupported, errorOf(c.SubmitAction(ctx, chain.Again(kv.Set("a", "1")), time.Minute)))
		expectOnly(t, client.ErrUnsupported, errorOf(c.Query(ctx, chain.Query{Data: []byte("a"), Linearizable: true})))
		expectOnly(t, client.ErrUnsupported, errorOf(c.Query(ctx, chain.Query{Data: []byte("a"), Prove: true})))
	})
}

func TestALinearizableReadOutwaitsALongBlockInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := start(t, layout{genesis: genesis.Options{Chain: genesis.Chain{BlockInterval: 2 * time.Minute}}}).peers[0]
		c := p.client().With(client.Options{RetryFor: -1})
		expectOnly(t, client.ErrNotFound, errorOf(c.Query(t.Context(), chain.Query{Data: []byte("a"), Linearizable: true})))
	})
}
