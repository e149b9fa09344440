package p2p

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// The runs are the node's own or a peer's, short or long, and too many for the first release's pace.
func TestAFirstReleaseNeighbourNeverGetsALinkedBundle(t *testing.T) {
	const runs = 60
	simulate(t, 1, func(w *world) {
		node := w.join(0, Config{MaxBlockSize: 1 << 20, Receive: new(ledger).receive})
		var mu sync.Mutex
		var txs, linked [2]int
		for i, dialect := range []rawpeer.Dialect{rawpeer.FirstRelease, rawpeer.LaterRelease} {
			var link *rawpeer.Link
			joined := make(chan struct{})
			link = w.intrude(1+i, rawpeer.Config{
				Dialect: dialect, OnMalformed: func(_ peer.ID, err error) { w.t.Errorf("dialect %d: %v", dialect, err) },
				OnNotice: func(_ peer.ID, n rawpeer.Notice, _ rawpeer.Route) {
					<-joined
					b, _ := n.Bundle()
					if hash, named := n.Hash(); named {
						b, _ = link.Ask(w.t.Context(), rawpeer.Request{Kind: rawpeer.AskBundle, Hash: hash}) // none fails to decode
					}
					after, list, err := b.Run()
					mu.Lock()
					defer mu.Unlock()
					if txs[dialect] += len(list); err != nil {
						w.t.Error(err)
					} else if after != (consensus.Hash{}) {
						linked[dialect]++
					}
				},
			}, node)[0]
			close(joined)
		}
		sender := w.intrude(3, rawpeer.Config{Dialect: rawpeer.LaterRelease}, node)[0]
		time.Sleep(3 * time.Second)
		for i := range runs {
			after, tx := consensus.Hash{1, byte(i)}, fmt.Appendf(nil, "%*d", []int{10, 10, 2000}[i%3], i)
			if i%3 > 0 {
				node.RelayTransactions(engine.TxRun{After: after, Txs: [][]byte{tx}}, i%2 == 0)
			} else if err := sender.SendNotice(rawpeer.NewBundle(0, tx).After(after).Notice(), rawpeer.Direct); err != nil {
				w.t.Fatal(err)
			}
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(soon)
		mu.Lock()
		defer mu.Unlock()
		if txs != [2]int{runs, runs} || linked != [2]int{0, runs} {
			w.t.Errorf("the first and the later release got %v transactions, in %v linked bundles", txs, linked)
		}
	})
}

func TestABundleThatWaitsHoldsUpNoPull(t *testing.T) {
	simulate(t, 1, func(w *world) {
		short, long := [][]byte{[]byte("first"), []byte("second")}, make([]byte, 2000)
		pulled, came := make(chan struct{}), make(chan []byte, 3)
		nodes := w.joinStatic(2, Config{MaxBlockSize: 1 << 20, Receive: func(_ peer.ID, _ bool, run engine.TxRun) engine.TxRun {
			if slices.Equal(run.Txs[0], long) {
				close(pulled)
			} else if slices.Equal(run.Txs[0], short[0]) {
				select {
				case <-pulled:
				case <-time.After(soon):
				}
			}
			came <- run.Txs[0]
			return engine.TxRun{}
		}}, func(*Network) {})
		start := time.Now()
		for _, tx := range append(short, long) {
			nodes[0].RelayTransactions(engine.TxRun{After: sha256.Sum256(tx[1:]), Txs: [][]byte{tx}}, true)
		}
		got := slices.DeleteFunc([][]byte{<-came, <-came, <-came}, func(tx []byte) bool { return len(tx) == len(long) })
		if took := time.Since(start); took >= soon || !slices.EqualFunc(got, short, slices.Equal) {
			w.t.Errorf("after %s the short ones came as %s", took, got)
		}
	})
}
