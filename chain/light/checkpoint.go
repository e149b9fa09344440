package light

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
)

// maxCheckpoints bounds the headers that a verifier remembers.
const maxCheckpoints = 4096

// A checkpoint is what a verifier remembers of a header. It never changes.
type checkpoint struct {
	height           consensus.Instance
	hash, parent     consensus.Hash
	validators, next consensus.Hash
	time             time.Time
	// seen is the time, or the verifier's clock if that was earlier. A header dated
	// ahead must not lengthen the trust in its validators.
	seen time.Time
}

func checkpointOf(h *block.Header, now time.Time) *checkpoint {
	c := &checkpoint{h.Height, h.Hash(), h.Parent, h.Validators, h.NextValidators, h.Time, h.Time}
	if now.Before(c.time) {
		c.seen = now
	}
	return c
}

func (c *checkpoint) handsOver() bool { return c.validators != c.next }

// precedes returns nil if the later header can follow c with no handover between them.
func (c *checkpoint) precedes(later *checkpoint) error {
	switch {
	case later.height <= c.height:
		return fmt.Errorf("it comes before height %d, at which its validators took over", c.height+1)
	case later.validators != c.next:
		return fmt.Errorf("the validators of block %d are %s, and those in force after block %d are %s", later.height, later.validators, c.height, c.next)
	case later.height == c.height+1 && later.parent != c.hash:
		return fmt.Errorf("the parent of block %d is %s, not %s", later.height, later.parent, c.hash)
	case !later.time.After(c.time):
		return fmt.Errorf("the time of block %d is not after that of block %d", later.height, c.height)
	}
	return nil
}

// checkpoints are by rising height. The first is where trust begins.
type checkpoints []*checkpoint

func (t checkpoints) last() *checkpoint { return t[len(t)-1] }

// place is that of the first checkpoint at or above the height.
func (t checkpoints) place(height consensus.Instance) (i int, found bool) {
	return slices.BinarySearchFunc(t, height, func(c *checkpoint, h consensus.Instance) int { return cmp.Compare(c.height, h) })
}

// lastOfValidatorSet is the latest checkpoint that names the validators in force after t[i],
// with no other set between.
func (t checkpoints) lastOfValidatorSet(i int) *checkpoint {
	for i++; i < len(t); i++ {
		if t[i].handsOver() {
			return t[i]
		}
	}
	return t.last()
}

// with returns a new list that has the added ones at place i. Over the bound it drops
// the oldest within terms, and only then the oldest terms.
func (t checkpoints) with(i int, added ...*checkpoint) checkpoints {
	t = slices.Concat(t[:i], added, t[i:])
	first, last, over := t[0], t.last(), len(t)-maxCheckpoints
	t = slices.DeleteFunc(t, func(c *checkpoint) bool {
		if over <= 0 || c == first || c == last || c.handsOver() {
			return false
		}
		over--
		return true
	})
	return slices.Delete(t, 0, max(over, 0))
}
