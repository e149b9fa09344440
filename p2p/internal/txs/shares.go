package txs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// The budget for intake counts a point for each transaction, or for each pointBytes
	// of a long one. A named or proven friend pays only for what was of no use, since the
	// mempool gives it a share. Any other peer pays for all that it brings, and first.
	pointBytes            = 128
	noticeCost peers.Cost = 4
	// Such a peer's bundle is paid for and taken in pieces of about this cost, within strangerWait.
	chunkCost    peers.Cost = 256
	strangerWait            = 10 * time.Second
)

var intakeRates = peers.Rates{
	Friend:    peers.Limit{PerSecond: 1 << 20, Burst: 1 << 20},
	ByMerit:   peers.Limit{PerSecond: 1 << 21, Burst: 1 << 21},
	Stranger:  peers.Limit{PerSecond: 2000, Burst: 8200},
	Strangers: peers.Limit{PerSecond: 2000, Burst: 8200},
}

// earnedRates are those of the friends that are not proven, which anyone can become.
var earnedRates = peers.Rates{Friend: intakeRates.Stranger, ByMerit: intakeRates.Strangers, Stranger: intakeRates.Stranger, Strangers: intakeRates.Strangers}

func (g *Gossip) budgetOf(p peer.ID) *peers.Budget {
	if g.cfg.Table.Standing(p) == peers.Earned {
		return g.earnedIntake
	}
	return g.intake
}

func (g *Gossip) prepays(p peer.ID) bool { return g.cfg.Table.Standing(p) < peers.Proven }

func costOf(txs ...[]byte) (cost peers.Cost) {
	for _, tx := range txs {
		cost += peers.Cost(max(1, float64(len(tx))/pointBytes))
	}
	return cost
}

// deliverInChunks returns what was new, in runs that each keep their link.
func (g *Gossip) deliverInChunks(ctx context.Context, from peer.ID, trusted bool, run engine.TxRun) (fresh []engine.TxRun, err error) {
	txs, after := run.Txs, run.After
	if len(txs) == 0 {
		return fresh, nil
	}
	// One long transaction may take more than the wait to pay for.
	longest := slices.MaxFunc(txs, func(a, b []byte) int { return cmp.Compare(len(a), len(b)) })
	ctx, cancel := context.WithTimeout(ctx, strangerWait+time.Duration(costOf(longest)/intakeRates.Stranger.PerSecond)*time.Second)
	defer cancel()
	for len(txs) > 0 {
		count, cost := 0, peers.Cost(0)
		for ; count < len(txs) && cost < chunkCost; count++ {
			cost += costOf(txs[count])
		}
		g.budgetOf(from).Spend(from, cost)
		if err := g.budgetOf(from).Wait(ctx, from); err != nil {
			g.cfg.Counters.Transactions.Add(uint64(len(txs)))
			return fresh, errOverShare
		}
		taken := g.cfg.Receive(from, trusted, engine.TxRun{After: after, Txs: txs[:count]})
		fresh, after, txs = appendRun(fresh, taken), lastOf(txs[:count]), txs[count:]
	}
	return fresh, nil
}

// appendRun joins the run to the last if it follows that. It leaves the run's own slice alone.
func appendRun(runs []engine.TxRun, run engine.TxRun) []engine.TxRun {
	switch last := len(runs) - 1; {
	case len(run.Txs) == 0:
	case last >= 0 && run.After == lastOf(runs[last].Txs):
		runs[last].Txs = append(runs[last].Txs, run.Txs...)
	default:
		runs = append(runs, engine.TxRun{After: run.After, Txs: slices.Clip(run.Txs)})
	}
	return runs
}

var errOverShare = errors.New("the peer sends more transactions than its share")
