package waits

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/keys"
)

const (
	// timedHeights is how many heights the waits are learned from.
	timedHeights = 15
	// A third of the stake is first in agreeingHeights of them twice in a thousand.
	agreeingHeights = 11
	// timedTurns is how many of one validator's heights count. The latest alone would miss
	// the slow side of a link that jitters. One with over a third of the stake sets the
	// waits by itself, so all of its heights count.
	timedTurns = 2
	// A third of the stake is first in over half of keptHeights about three times in a thousand.
	keptHeights = 63
)

// delays are those of one height, as one node saw them.
type delays struct {
	// lag runs from the start to the best proposal, and transfer from there to its block.
	lag, transfer time.Duration
	// hop is half of the time from the node's Vote to the decision.
	hop time.Duration
}

type sample struct {
	delays
	// first is the key of the validator that was first in rank. If it is honest, the
	// honest alone could make the block final, so the faulty could not slow it.
	first string
	// unannounced tells that the best proposal came with no candidacy.
	unannounced bool
}

// A history has the latest sample last.
type history []sample

func (h *history) add(s sample) { *h = append(*h, s)[max(len(*h)+1-keptHeights, 0):] }

// fit moves each delay no further than the recent heights prove that it must.
func (h history) fit(d delays, roster *keys.Roster) delays {
	h = h[max(len(h)-timedHeights, 0):]
	return delays{
		lag:      h.fitOne(d.lag, roster, func(s sample) time.Duration { return s.lag }),
		transfer: h.fitOne(d.transfer, roster, func(s sample) time.Duration { return s.transfer }),
		hop:      h.fitOne(d.hop, roster, func(s sample) time.Duration { return s.hop }),
	}
}

// fitOne lowers a delay to one that some honest validator has kept within, and raises it to one
// that some honest validator has reached. Over a third of the stake shows that. Among many
// validators too few have been first of late, and agreeingHeights must do.
func (h history) fitOne(delay time.Duration, roster *keys.Roster, of func(sample) time.Duration) time.Duration {
	turns, worst := map[string]int{}, map[string]time.Duration{}
	var byHeight []time.Duration
	for _, s := range slices.Backward(h) {
		if turns[s.first]++; turns[s.first] <= timedTurns || stakeOf(roster, s.first) > roster.Total()/3 {
			worst[s.first] = max(worst[s.first], of(s))
		}
		byHeight = append(byHeight, of(s))
	}
	fastestFirst := slices.SortedFunc(maps.Keys(worst), func(a, b string) int { return cmp.Compare(worst[a], worst[b]) })
	var reached time.Duration
	if key, ok := overAThird(roster, slices.All(fastestFirst)); ok {
		delay = min(delay, worst[key])
		key, _ = overAThird(roster, slices.Backward(fastestFirst))
		reached = worst[key]
	}
	if slices.Sort(byHeight); roster.Len() > timedHeights && len(byHeight) >= agreeingHeights {
		delay, reached = min(delay, byHeight[agreeingHeights-1]), max(reached, byHeight[len(byHeight)-agreeingHeights])
	}
	return max(delay, reached)
}

// overAThird returns the key with which those so far hold that much of the stake.
func overAThird(roster *keys.Roster, inOrder iter.Seq2[int, string]) (string, bool) {
	var stake keys.Stake
	for _, key := range inOrder {
		if stake += stakeOf(roster, key); stake > roster.Total()/3 {
			return key, true
		}
	}
	return "", false
}

// mostlyUnannounced serves where validators are so many that the habits of few are known.
func (h history) mostlyUnannounced(roster *keys.Roster) bool {
	count := 0
	for _, s := range h {
		if s.unannounced {
			count++
		}
	}
	return roster.Len() > keptHeights && count > keptHeights/2
}

func stakeOf(roster *keys.Roster, key string) keys.Stake {
	if i, ok := roster.Find(keys.PublicKey(key)); ok {
		return roster.Stake(i)
	}
	return 0
}
