//go:build linux

package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain"
)

// A ledger is the application that both engines run: a hash over all transactions.
// It is also the node's client, which sends a new transaction for each of its own
// that is committed, or at a fixed rate. A transaction starts with its node and the time of sending.
type ledger struct {
	watch  *watch
	node   uint32
	txSize int
	// rate is in transactions a second, or 0 to go by room.
	rate float64
	// room holds a token for each transaction that the client may send.
	room chan struct{}

	height  int
	hash    [sha256.Size]byte
	applied [][]byte // and not yet committed
}

func newLedger(w *watch, node int, load workload) *ledger {
	l := &ledger{watch: w, node: uint32(node), txSize: load.TxSize, rate: float64(load.Offered) / float64(load.Validators),
		room: make(chan struct{}, load.InFlight/load.Validators)}
	for range cap(l.room) {
		l.room <- struct{}{}
	}
	return l
}

func (l *ledger) apply(txs [][]byte) []byte {
	h := sha256.New()
	h.Write(l.hash[:])
	for _, tx := range txs {
		h.Write(tx)
	}
	sum := h.Sum(nil)
	l.height, l.hash, l.applied = l.height+1, [sha256.Size]byte(sum), txs
	return sum
}

func (l *ledger) commit() {
	now := time.Since(l.watch.start)
	var latencies []time.Duration
	for _, tx := range l.applied {
		if binary.BigEndian.Uint32(tx) != l.node {
			continue
		}
		latencies = append(latencies, now-time.Duration(binary.BigEndian.Uint64(tx[4:])))
		if l.rate > 0 {
			continue
		}
		select {
		case l.room <- struct{}{}:
		default:
			l.watch.fail(fmt.Errorf("node %d has had more transactions committed than it sent", l.node))
		}
	}
	l.watch.committed(l.height, l.hash, len(l.applied), latencies)
}

func (l *ledger) newTx() []byte {
	tx := make([]byte, l.txSize)
	binary.BigEndian.PutUint32(tx, l.node)
	_, _ = rand.Read(tx[12:]) // it never fails
	return tx
}

func (l *ledger) stamp(tx []byte) []byte {
	binary.BigEndian.PutUint64(tx[4:], uint64(time.Since(l.watch.start)))
	return tx
}

func (l *ledger) feed(submit func([]byte) error) {
	if l.rate > 0 {
		l.offer(submit)
		return
	}
	for range l.room {
		if err := submit(l.stamp(l.newTx())); err != nil {
			l.watch.fail(fmt.Errorf("node %d refused a transaction: %w", l.node, err))
			return
		}
	}
}

// offer sends at the rate, and takes no refusal but that of a full mempool.
func (l *ledger) offer(submit func([]byte) error) {
	for start, sent, tx := time.Now(), 0, l.newTx(); ; time.Sleep(2 * ms) {
		refused, due := 0, int(time.Since(start).Seconds()*l.rate)
		// A client that has been held up does not make up for more than a moment.
		for sent = max(sent, due-int(l.rate/4)); sent < due; sent++ {
			switch err := submit(l.stamp(tx)); {
			case err == nil:
				tx = l.newTx()
			case errors.Is(err, chain.ErrMempoolFull):
				refused++
			default:
				l.watch.fail(fmt.Errorf("node %d refused a transaction: %w", l.node, err))
				return
			}
		}
		l.watch.refuse(refused)
	}
}
