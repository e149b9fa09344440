package intake

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/chain/internal/validity"
)

// barriers has one in flight at a time, which serves all who asked before it was made.
type barriers struct {
	wake chan struct{}

	mu   sync.Mutex // guards next
	next *barrier
}

type barrier struct {
	done chan struct{}
	err  error
}

// Barrier returns once the node has a block that was made after the call.
func (in *Intake) Barrier(ctx context.Context) error {
	if !in.cfg.Rules.Envelopes() {
		return fmt.Errorf("%w, which has no linearizable reads", validity.ErrOldGenesis)
	}
	b := in.barriers.join()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	case <-in.cfg.Life.Done():
		return in.cfg.Life.Err()
	}
}

func (bs *barriers) join() *barrier {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if bs.next == nil {
		bs.next = &barrier{done: make(chan struct{})}
		bs.wake <- struct{}{}
	}
	return bs.next
}

func (bs *barriers) take() (b *barrier) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	b, bs.next = bs.next, nil
	return b
}

func (in *Intake) sendBarriers() {
	for {
		select {
		case <-in.cfg.Life.Done():
			return
		case <-in.barriers.wake:
		}
		b := in.barriers.take()
		var tag block.Tag
		rand.Read(tag[:])
		entry := block.NewBarrier(tag)
		_, b.err = in.await(in.cfg.Life.Context(), candidate{Offer: mempool.Offer{Hash: block.TxHash(entry), Tx: entry, Barrier: true}, sender: new(sender)})
		close(b.done)
	}
}
