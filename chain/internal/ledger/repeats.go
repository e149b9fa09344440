package ledger

import (
	"errors"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// Holds tells of each entry whether the block after the stored ones would repeat it.
func (l *Ledger) Holds(entries []consensus.Hash) ([]bool, error) {
	places, err := l.store.Find(entries)
	if err != nil {
		return nil, err
	}
	held, last := make([]bool, len(places)), l.Stored()
	var horizon consensus.Instance // found only if it matters
	for i, place := range places {
		if held[i] = place.Height > 0; !held[i] || !l.rules.Envelopes() || last-place.Height < l.rules.Genesis.Chain.RepeatBlocks {
			continue
		}
		if horizon == 0 {
			if horizon, err = l.horizon(last); err != nil {
				return nil, err
			}
		}
		held[i] = place.Height >= horizon
	}
	return held, nil
}

// horizon is the first block whose entries the one after last may not repeat. Counting
// blocks alone would look back seconds on a fast chain, and time alone nothing after a stall.
func (l *Ledger) horizon(last consensus.Instance) (consensus.Instance, error) {
	limits := l.rules.Genesis.Chain
	newest, err := l.header(last)
	if err != nil {
		return 0, err
	}
	low, high := l.store.OldestStub(), max(last, limits.RepeatBlocks)-limits.RepeatBlocks+1
	for low < high {
		middle := low + (high-low)/2
		header, err := l.header(middle)
		if err != nil && !errors.Is(err, app.ErrPruned) {
			return 0, err
		}
		if err == nil && newest.Time.Sub(header.Time) < limits.RepeatTime {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low, nil
}
