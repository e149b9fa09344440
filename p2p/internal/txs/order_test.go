package txs

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

const maxTx = 100

func txOf(i int) []byte { return fmt.Appendf(nil, "tx%05d", i) }

// span is the run of the numbers from first to before end. 0 follows nothing.
func span(first, end int) (run engine.TxRun) {
	if first > 0 {
		run.After = sha256.Sum256(txOf(first - 1))
	}
	for i := first; i < end; i++ {
		run.Txs = append(run.Txs, txOf(i))
	}
	return run
}

// linksIn tells what each transaction follows.
func linksIn(runs ...engine.TxRun) map[string]consensus.Hash {
	links := map[string]consensus.Hash{}
	for _, run := range runs {
		for _, tx := range run.Txs {
			links[string(tx)], run.After = run.After, sha256.Sum256(tx)
		}
	}
	return links
}

func takeAll(o *outbox) (runs []engine.TxRun) {
	for run := o.take(); len(run.Txs) > 0; run = o.take() {
		runs = append(runs, run)
	}
	return runs
}

func TestTheOutboxJoinsRunsThatContinue(t *testing.T) {
	free := engine.TxRun{Txs: span(50, 52).Txs}
	for name, c := range map[string]struct {
		runs []engine.TxRun
		want int
	}{
		"in a row":              {[]engine.TxRun{span(3, 5), span(5, 6), span(6, 9)}, 1},
		"with a gap":            {[]engine.TxRun{span(0, 5), span(6, 9)}, 2},
		"that follow nothing":   {[]engine.TxRun{span(0, 5), free}, 1},
		"a free after a linked": {[]engine.TxRun{span(3, 5), free}, 2},
	} {
		for unordered, want := range map[bool]int{false: c.want, true: 1} {
			o := newOutbox(relayedLimit)
			o.unordered = unordered
			for _, run := range c.runs {
				o.add(run, maxTx)
			}
			if got := takeAll(o); len(got) != want || unordered && got[0].After != (consensus.Hash{}) {
				t.Errorf("runs %s, unordered %v, came out as %s", name, unordered, got)
			}
		}
	}
}

func TestTheOutboxLosesNoLinkAndMakesNone(t *testing.T) {
	for seed := range uint64(100) {
		random, o := rand.New(rand.NewPCG(seed, 1)), newOutbox(300)
		o.bundle = 1 + random.IntN(200)
		var in, out []engine.TxRun
		for next := 0; next < 500; {
			first := next + random.IntN(4)/3
			next = first + 1 + random.IntN(20)
			run := span(first, next)
			run.Txs = run.Txs[:len(run.Txs)-o.add(run, maxTx)]
			if in = append(in, run); random.IntN(2) == 0 {
				out = append(out, o.take())
			}
		}
		if out = append(out, takeAll(o)...); !maps.Equal(linksIn(in...), linksIn(out...)) || o.size != 0 {
			t.Fatalf("seed %d: %s came out as %s", seed, in, out)
		}
	}
}

func TestTheLimitOnRunsSparesOneThatJoins(t *testing.T) {
	o := newOutbox(relayedLimit)
	for i := range maxRuns {
		o.add(span(2*i, 2*i+1), maxTx)
	}
	if apart, joining := o.add(span(5000, 5001), maxTx), o.add(span(2*maxRuns-1, 2*maxRuns), maxTx); apart != 1 || joining != 0 {
		t.Errorf("it dropped %d apart and %d joining", apart, joining)
	}
}

// A stranger's bundle is taken in pieces, and the node has the middle of it already.
func TestPiecesOfABundleAreRelayedWithTheirLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const total, knownFrom, knownTo = 1000, 300, 600
		g := New(Config{
			Table: peerstest.NewTable(peers.Config{}), Counters: new(counters.Set), MaxTx: maxTx,
			Receive: func(_ peer.ID, _ bool, run engine.TxRun) engine.TxRun {
				first := slices.IndexFunc(span(0, total).Txs, func(tx []byte) bool { return slices.Equal(tx, run.Txs[0]) })
				if end := first + len(run.Txs); first >= knownFrom {
					return span(max(first, knownTo), end)
				}
				return span(first, min(first+len(run.Txs), knownFrom))
			},
		})
		if err := g.deliver(t.Context(), "x", consensus.Hash{1}, message.EncodeBundle(1, span(0, total)), nil); err != nil {
			t.Fatal(err)
		}
		if got := takeAll(g.untrusted); len(got) != 2 || !maps.Equal(linksIn(got...), linksIn(span(0, knownFrom), span(knownTo, total))) {
			t.Errorf("it relays %d runs, with other links", len(got))
		}
	})
}
