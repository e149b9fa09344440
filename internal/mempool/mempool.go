// Package mempool queues transactions until they are in a block, within limits,
// and lets their senders wait for that.
package mempool

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// ErrFull is wrapped by the error of a transaction for which there is no room.
var ErrFull = errors.New("the mempool is full")

// A Pool holds transactions in order of arrival. R is what a sender is told in the
// end. It is safe for concurrent use.
type Pool[R any] struct {
	maxTxs, maxBytes int

	mu      sync.Mutex
	entries map[consensus.Hash]*entry[R]
	queue   []*entry[R]
	bytes   int
}

type entry[R any] struct {
	hash  consensus.Hash
	tx    []byte // nil once it has left
	added time.Time
	sent  time.Time // zero unless it was submitted to this node
	wait  *Wait[R]
}

// A Wait is shared by all who wait for one transaction, so one who gives up leaves
// nothing behind.
type Wait[R any] struct {
	// Done is closed once Result and Err are set.
	Done   chan struct{}
	Result R
	Err    error
}

// New returns a pool of at most so many transactions and bytes.
func New[R any](maxTxs, maxBytes int) *Pool[R] {
	return &Pool[R]{maxTxs: maxTxs, maxBytes: maxBytes, entries: map[consensus.Hash]*entry[R]{}}
}

// Size is the number of transactions, and their bytes.
func (p *Pool[R]) Size() (txs, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.entries), p.bytes
}

// Has reports whether the transaction is waiting.
func (p *Pool[R]) Has(hash consensus.Hash) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.entries[hash] != nil
}

// Room returns an error unless so many further transactions and bytes would fit.
func (p *Pool[R]) Room(txs, bytes int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.room(txs, bytes)
}

func (p *Pool[R]) room(txs, bytes int) error {
	if len(p.entries)+txs > p.maxTxs || p.bytes+bytes > p.maxBytes {
		return fmt.Errorf("%w: its limits are %d transactions and %d bytes; try again after the next block", ErrFull, p.maxTxs, p.maxBytes)
	}
	return nil
}

// Add queues a copy of tx, unless it is there already. A copy, since a small part
// of a large message would keep all of it in memory.
func (p *Pool[R]) Add(hash consensus.Hash, tx []byte, now time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries[hash] != nil {
		return nil
	}
	if err := p.room(1, len(tx)); err != nil {
		return err
	}
	e := &entry[R]{hash: hash, tx: append([]byte{}, tx...), added: now}
	p.entries[hash], p.queue, p.bytes = e, append(p.queue, e), p.bytes+len(tx)
	return nil
}

// Adopt makes this node the one that sends a waiting transaction. It returns the
// pool's copy if the caller is to send it now, and nil if it was adopted before.
func (p *Pool[R]) Adopt(hash consensus.Hash, now time.Time) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[hash]
	if e == nil || !e.sent.IsZero() {
		return nil
	}
	e.sent = now
	return e.tx
}

// Watch returns the wait of a transaction, or nil if it is not in the pool.
func (p *Pool[R]) Watch(hash consensus.Hash) *Wait[R] {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[hash]
	if e == nil {
		return nil
	}
	if e.wait == nil {
		e.wait = &Wait[R]{Done: make(chan struct{})}
	}
	return e.wait
}

// Oldest returns the first transactions whose costs fit in room, at most count of
// them, with their hashes. One that could never fit does not hold up the rest.
func (p *Pool[R]) Oldest(count, room int, cost func(tx []byte) int) (txs [][]byte, hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	count = min(count, len(p.queue))
	txs, hashes = make([][]byte, 0, count), make([]consensus.Hash, 0, count)
	left := room
	for _, e := range p.queue {
		c := cost(e.tx)
		if c > room {
			continue
		}
		if left -= c; left < 0 || len(txs) == count {
			break
		}
		txs, hashes = append(txs, e.tx), append(hashes, e.hash)
	}
	return txs, hashes
}

// Overdue returns the adopted transactions, within the first room bytes of the
// queue, that were last sent before the cutoff. It notes them as sent now. Those
// further back are only waiting their turn.
func (p *Pool[R]) Overdue(room int, cutoff, now time.Time) (txs [][]byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.queue {
		if room -= len(e.tx); room < 0 {
			break
		}
		if !e.sent.IsZero() && e.sent.Before(cutoff) {
			txs, e.sent = append(txs, e.tx), now
		}
	}
	return txs
}

// AddedBefore returns the transactions that have waited since before the cutoff.
func (p *Pool[R]) AddedBefore(cutoff time.Time) (hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.queue {
		if !e.added.Before(cutoff) {
			break
		}
		hashes = append(hashes, e.hash)
	}
	return hashes
}

// Remove takes the transactions out. For hashes[i], if anyone waits, they get fate(i).
func (p *Pool[R]) Remove(hashes []consensus.Hash, fate func(i int) (R, error)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, hash := range hashes {
		e := p.entries[hash]
		if e == nil {
			continue
		}
		delete(p.entries, hash)
		p.bytes, e.tx = p.bytes-len(e.tx), nil
		if e.wait != nil {
			e.wait.Result, e.wait.Err = fate(i)
			close(e.wait.Done)
		}
	}
	if len(p.queue) > len(p.entries) {
		p.queue = slices.DeleteFunc(p.queue, func(e *entry[R]) bool { return e.tx == nil })
	}
}
