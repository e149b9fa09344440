package intake

import (
	"errors"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// Receive takes gossiped entries, and returns those to pass on: from the first that is new
// to the mempool to the last, without any that it does not hold.
func (in *Intake) Receive(source mempool.Source, run engine.TxRun) (fresh engine.TxRun) {
	if len(run.Txs) == 0 || in.thawing() {
		return fresh
	}
	in.awaitPredecessor(source, run.After)
	candidates := in.prefilter(source, run)
	defer in.arrivals.taken(candidates)
	if in.process(in.cfg.Life.Context(), candidates) != nil {
		return fresh
	}
	if err := in.closeGaps(); err != nil {
		_ = in.cfg.Life.Fail(err)
	}
	var offered volume
	count, cut := 0, false
	for i := range candidates {
		c := &candidates[i]
		full := errors.Is(c.err, mempool.ErrFull)
		if c.fresh || full {
			offered.add(c.Tx)
		}
		if cut = cut || full; cut || !c.fresh && (count == 0 || c.err != nil && !errors.Is(c.err, errWaiting)) {
			continue
		}
		if count == 0 {
			fresh.After = in.cfg.Mempool.PastRefused(c.After)
		}
		if fresh.Txs = append(fresh.Txs, c.Tx); c.fresh {
			count = len(fresh.Txs)
		}
	}
	in.cfg.Mempool.Offered(source, offered.txs, offered.bytes, time.Now())
	fresh.Txs = fresh.Txs[:count]
	return fresh
}

type volume struct{ txs, bytes int }

func (v *volume) add(tx []byte) { v.txs, v.bytes = v.txs+1, v.bytes+len(tx) }

// errWaiting marks gossip that the mempool has already.
var errWaiting = errors.New("the transaction is waiting")

// prefilter gives an error to the gossip that can be judged without the application or the store.
func (in *Intake) prefilter(source mempool.Source, run engine.TxRun) []candidate {
	candidates, from := make([]candidate, len(run.Txs)), new(sender)
	now, after, noRoom := time.Now(), run.After, false
	for i, entry := range run.Txs {
		c := &candidates[i]
		kind, _ := in.cfg.Rules.OpenEntry(entry)
		c.sender, c.Offer = from, mempool.Offer{Source: source, Hash: block.TxHash(entry), Tx: entry, After: after, Barrier: kind == block.Barrier}
		if c.err = in.cfg.Rules.CheckEntry(entry); c.err != nil {
			continue
		}
		if after = c.Hash; in.cfg.Mempool.Known(c.Offer, now) {
			c.err = errWaiting
		} else if noRoom = noRoom || in.cfg.Mempool.NoRoom(c.Offer); noRoom {
			c.err = mempool.ErrFull
		}
	}
	return candidates
}

// awaitPredecessor lets the application check transactions in their order, though bundles
// are fetched side by side. Blocks keep the order whether or not it comes in time.
func (in *Intake) awaitPredecessor(source mempool.Source, after consensus.Hash) {
	if after == (consensus.Hash{}) || in.cfg.Mempool.Seen(after) {
		return
	}
	came, done := in.arrivals.expect(source, after)
	if came == nil {
		return
	}
	defer done()
	if held, err := in.cfg.Ledger.Holds([]consensus.Hash{after}); err != nil || held[0] || in.cfg.Mempool.Seen(after) {
		return
	}
	began := time.Now()
	select {
	case <-came:
		in.arrivals.spend(source, time.Since(began))
	case <-in.cfg.Life.Done():
	case <-time.After(predecessorPatience):
		in.arrivals.spend(source, patiencePeriod)
	}
}
