//go:build linux

package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"
)

// A ledger is the application that both engines run: a hash over all transactions.
// It is also the node's client, which sends a new transaction for each of its own
// that is committed. A transaction starts with its node and the time of sending.
type ledger struct {
	watch  *watch
	node   uint32
	txSize int
	// room holds a token for each transaction that the client may send.
	room chan struct{}

	height  int
	hash    [sha256.Size]byte
	applied [][]byte // and not yet committed
}

func newLedger(w *watch, node int, load workload) *ledger {
	l := &ledger{watch: w, node: uint32(node), txSize: load.TxSize, room: make(chan struct{}, load.InFlight/load.Validators)}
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
		select {
		case l.room <- struct{}{}:
		default:
			l.watch.fail(fmt.Errorf("node %d has had more transactions committed than it sent", l.node))
		}
	}
	l.watch.committed(l.height, l.hash, len(l.applied), latencies)
}

func (l *ledger) feed(submit func([]byte) error) {
	for range l.room {
		tx := make([]byte, l.txSize)
		binary.BigEndian.PutUint32(tx, l.node)
		binary.BigEndian.PutUint64(tx[4:], uint64(time.Since(l.watch.start)))
		_, _ = rand.Read(tx[12:]) // it never fails
		if err := submit(tx); err != nil {
			l.watch.fail(fmt.Errorf("node %d refused a transaction: %w", l.node, err))
			return
		}
	}
}
