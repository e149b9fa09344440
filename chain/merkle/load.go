package merkle

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// loadChanges is how many changes are gathered for one pass over the tree.
const loadChanges = 1 << 16

// load builds the tree from the log, and holds it against the hash in the last batch.
func (s *Store) load() error {
	if err := s.dropUnfinished(); err != nil {
		return err
	}
	if err := s.log.open(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if len(s.log.segments) == 0 {
		return nil
	}
	var e editor
	var changes []leaf
	var hash consensus.Hash
	c := &s.committed
	c.oldest = s.log.segments[0].start
	flush := func() {
		// The latest change of a key has to come first among its equals.
		slices.Reverse(changes)
		slices.SortStableFunc(changes, compareLeaves)
		c.root = e.apply(c.root, slices.CompactFunc(changes, func(a, b leaf) bool { return a.path == b.path }), 0)
		changes = changes[:0]
	}
	for at := c.oldest; at < s.log.end(); {
		b, err := s.log.batch(at)
		if errors.Is(err, errTorn) && at >= s.log.segments[len(s.log.segments)-1].start {
			if err := s.log.cut(at); err != nil {
				return err
			}
			break
		}
		if err == nil {
			err = b.each(at, func(r record, at position, encoded []byte) { changes = append(changes, r.change(at, len(encoded))) })
		}
		if err != nil {
			return fmt.Errorf("%w: at byte %d of the log: %w", ErrDamaged, at, err)
		}
		if c.height, hash, at = b.height(), b.hash(), at+position(len(b)); len(changes) >= loadChanges {
			flush()
		}
	}
	if flush(); c.root.hash() != hash {
		return fmt.Errorf("%w: its records give the hash %s, and height %d had %s", ErrDamaged, c.root.hash(), c.height, hash)
	}
	// The clearing goes on where it was, and not from the start of the log.
	first := s.log.segments[len(s.log.segments)-1].start
	for l := range c.root.leaves {
		first = min(first, l.at)
	}
	if holder := s.log.holding(first); holder != nil {
		c.oldest = holder.start
	}
	s.live, s.logged, s.synced, s.syncedTo, s.history.states[0] = e.growth, c.height, c.height, s.log.end(), *c
	return s.log.sync()
}
