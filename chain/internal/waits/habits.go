package waits

import (
	"slices"

	"github.com/tombola-bft/tombola/keys"
)

// maxHabits bounds the keys that are remembered.
const maxHabits = 1024

// habits holds the keys whose latest win came as a proposal with no candidacy.
type habits map[string]bool

// note reports whether the best proposal was such a one.
func (h *habits) note(o Outcome) (unannounced bool) {
	if *h == nil {
		*h = habits{}
	}
	for i, proposer := range o.Proposers {
		if !slices.Contains(o.Candidates, proposer) {
			if unannounced = unannounced || i == 0; len(*h) < maxHabits {
				(*h)[string(o.Roster.Key(proposer))] = true
			}
		}
	}
	for _, candidate := range o.Candidates {
		delete(*h, string(o.Roster.Key(candidate)))
	}
	return unannounced
}

func (h habits) thirdUnannounced(roster *keys.Roster) bool {
	var stake keys.Stake
	for key := range h {
		held := stakeOf(roster, key)
		if stake += held; held == 0 {
			delete(h, key)
		}
	}
	return 3*stake >= roster.Total()
}
