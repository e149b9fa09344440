package index

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

// patience is how long a reader waits for the index to have all the chain's blocks.
const patience = 5 * time.Second

// ErrBehind is wrapped by the error of a reader whose answer could have been wrong.
var ErrBehind = errors.New("the index is catching up")

// settle waits until a reader may go on, and returns the height up to which the index is complete.
func (x *Index) settle(ctx context.Context, height consensus.Instance) (consensus.Instance, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, ErrBehind)
	defer cancel()
	p, err := x.await(ctx, func(p progress) bool { return p.complete >= height })
	if errors.Is(err, ErrBehind) {
		if err = fmt.Errorf("%w: it has the blocks up to %d of %d", err, p.complete, x.cfg.Chain.Height()); p.failure != nil {
			err = fmt.Errorf("%w, and has failed: %w", err, p.failure)
		}
	}
	return p.complete, err
}

// Tx finds the latest place where a transaction succeeded, or else the latest where it failed.
func (x *Index) Tx(ctx context.Context, hash []byte) (p Place, found bool, err error) {
	if len(hash) != len(consensus.Hash{}) {
		return p, false, nil
	}
	found, err = x.lookUp(ctx, func() (found, final bool, err error) {
		oldest := x.cfg.Chain.OldestBlock()
		for _, fate := range []byte{succeeded, failed} {
			key, _, err := first(x.db.ReverseIterator(
				keyIn(txHashTable, hash, []byte{fate}, heightBytes(oldest)), keyIn(txHashTable, hash, []byte{fate + 1})))
			if err != nil {
				return false, false, err
			} else if key != nil {
				p, err = placeAtEnd(key)
				return true, fate == succeeded, err
			}
		}
		return false, false, nil
	})
	return p, found, err
}

// Block finds the height of a block.
func (x *Index) Block(ctx context.Context, hash []byte) (height consensus.Instance, found bool, err error) {
	found, err = x.lookUp(ctx, func() (found, final bool, err error) {
		value, err := x.db.Get(keyIn(blockHashTable, hash))
		if err != nil || value == nil {
			return false, false, err
		}
		height, err = heightOf(value)
		return height >= x.cfg.Chain.OldestBlock(), true, err
	})
	return height, found, err
}

// lookUp looks again once the index has the chain's latest block, unless its first answer is final.
func (x *Index) lookUp(ctx context.Context, look func() (found, final bool, err error)) (found bool, err error) {
	err = x.read(ctx, func(ctx context.Context) error {
		found, err = x.lookTwice(ctx, look)
		return err
	})
	return found, err
}

func (x *Index) lookTwice(ctx context.Context, look func() (found, final bool, err error)) (bool, error) {
	last := x.cfg.Chain.Height()
	if _, err := x.settle(ctx, 0); err != nil {
		return false, err
	}
	found, final, err := look()
	if final || err != nil {
		return found, err
	}
	if found {
		// A failure may have been followed by a success, which is worth no wait for the past.
		soon, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_ = x.Await(soon, last)
	} else {
		_, err = x.settle(ctx, last)
	}
	behind := err
	if found, _, err = look(); found || err != nil {
		return found, err
	}
	return false, behind
}
