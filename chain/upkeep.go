package chain

import (
	"fmt"
	"time"
)

const (
	// resendPause is how long a submitted transaction waits before it is gossiped again.
	resendPause = 2 * time.Second
	// While blocks are over half full it is most likely waiting its turn, and sending
	// it again would add to the load that delays it.
	busyResendPause = 30 * time.Second
)

func (d *Driver) checkTxs(txs [][]byte, again bool) ([]Result, error) {
	if len(txs) == 0 {
		return nil, nil
	}
	results, err := d.cfg.App.CheckTxs(d.life, txs, again)
	if err == nil && len(results) != len(txs) {
		err = fmt.Errorf("it gave %d results for %d of them", len(results), len(txs))
	}
	if err != nil {
		return nil, fmt.Errorf("the application, checking transactions: %w", err)
	}
	return results, nil
}

// tendMempool drops what has waited too long, and sends again what gossip may have
// lost, until the driver stops.
func (d *Driver) tendMempool(network Network) {
	ttl := d.cfg.Mempool.TTL
	ticker := time.NewTicker(min(resendPause, max(ttl/2, time.Millisecond)))
	defer ticker.Stop()
	for {
		select {
		case <-d.life.Done():
			return
		case <-ticker.C:
		}
		if d.enter(d.life) != nil {
			return
		}
		now := time.Now()
		d.mempool.Remove(d.mempool.AddedBefore(now.Add(-ttl)), func(int) (Receipt, error) {
			return Receipt{}, fmt.Errorf("%w: the limit is %s", ErrExpired, ttl)
		})
		d.turn.leave()
		tip, pause, room := d.tip.Load(), resendPause, d.genesis.Chain.MaxBlockSize
		if tip.size > room/2 {
			pause = busyResendPause
		}
		// Only a block that came without it hints at a loss. To send again during a
		// stall would feed the congestion that may be its cause.
		pause = max(pause, now.Sub(tip.reached))
		vouched, strangers := d.mempool.Overdue(room, now.Add(-pause), now)
		if len(vouched) > 0 {
			network.SendTransactions(vouched)
		}
		if relayer, ok := network.(Relayer); ok && len(strangers) > 0 {
			relayer.RelayTransactions(strangers)
		}
	}
}
