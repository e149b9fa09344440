//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"sync"
	"time"
)

// A watch follows the commits of all nodes, and fails the trial if two differ.
type watch struct {
	nodes int
	start time.Time
	// block is signalled each time that the nodes' mean height reaches a whole number.
	block  chan struct{}
	failed chan error

	mu     sync.Mutex
	hashes [][sha256.Size]byte
	counts
}

// counts are summed over the nodes.
type counts struct {
	blocks, txs, refused int
	latencies            []time.Duration
}

func newWatch(nodes int) *watch {
	return &watch{nodes: nodes, start: time.Now(), block: make(chan struct{}, 1), failed: make(chan error, 1)}
}

func (w *watch) fail(err error) {
	select {
	case w.failed <- err:
	default:
	}
}

func (w *watch) committed(height int, hash [sha256.Size]byte, txs int, latencies []time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if height > len(w.hashes) {
		w.hashes = append(w.hashes, hash)
	} else if w.hashes[height-1] != hash {
		w.fail(fmt.Errorf("the nodes differ at height %d", height))
	}
	w.blocks, w.txs, w.latencies = w.blocks+1, w.txs+txs, append(w.latencies, latencies...)
	if w.blocks%w.nodes == 0 {
		select {
		case w.block <- struct{}{}:
		default:
		}
	}
}

func (w *watch) refuse(txs int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refused += txs
}

func (w *watch) read() counts {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.counts
}

// await returns at the end of a block, once both the blocks and the time have passed.
// So a measurement covers whole blocks.
func (w *watch) await(blocks int, least time.Duration) error {
	for start := time.Now(); blocks > 0 || time.Since(start) < least; blocks-- {
		select {
		case <-w.block:
		case err := <-w.failed:
			return err
		case <-time.After(stallLimit):
			return fmt.Errorf("no block for %s", stallLimit)
		}
	}
	return nil
}
