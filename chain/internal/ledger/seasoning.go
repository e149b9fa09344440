package ledger

import (
	"bytes"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// stakeGains are what one change of validators added to the stake of keys.
type stakeGains struct {
	from consensus.Instance
	// before holds the earlier stake of each key that gained.
	before map[string]keys.Stake
}

// A StakeHistories tells which stake is new. It reads each change of validators from the store
// once, and keeps only the keys that gained. It is for one goroutine.
type StakeHistories struct {
	ledger *Ledger
	// recent holds those of the last height asked for, the latest first.
	recent []stakeGains
}

// NewStakeHistories returns one that has read nothing yet.
func (l *Ledger) NewStakeHistories() *StakeHistories { return &StakeHistories{ledger: l} }

// At takes heights in rising order, each at most two above the tip.
func (s *StakeHistories) At(height consensus.Instance, roster *keys.Roster) (consensus.StakeHistory, error) {
	fresh := func(from consensus.Instance) bool { return from > 0 && from+consensus.SeasoningHeights > height+1 }
	from, err := s.ledger.store.LastChange(height)
	if err != nil {
		return nil, err
	}
	var recent []stakeGains
	var after, before []keys.Member
	for fresh(from) && (len(s.recent) == 0 || from > s.recent[0].from) {
		if after == nil {
			if after, err = s.ledger.members(from); err != nil {
				return nil, err
			}
		}
		earlier, err := s.ledger.store.LastChange(from - 1)
		if err == nil {
			before, err = s.ledger.members(earlier)
		}
		if err != nil {
			return nil, fmt.Errorf("the validators before height %d: %w", from, err)
		}
		recent = append(recent, stakeGains{from, gains(before, after)})
		from, after = earlier, before
	}
	for _, r := range s.recent {
		if fresh(r.from) {
			recent = append(recent, r)
		}
	}
	s.recent = recent
	return &stakeHistory{roster, recent}, nil
}

// gains needs no index of keys, as members keep their order and new ones go last.
func gains(before, after []keys.Member) map[string]keys.Stake {
	gained := map[string]keys.Stake{}
	for _, m := range after {
		for len(before) > 0 && !bytes.Equal(before[0].Key, m.Key) {
			before = before[1:]
		}
		var had keys.Stake
		if len(before) > 0 {
			had = before[0].Stake
		}
		if had < m.Stake {
			gained[string(m.Key)] = had
		}
	}
	return gained
}

// A stakeHistory is that of one height. It never changes.
type stakeHistory struct {
	roster *keys.Roster
	recent []stakeGains
}

// Raises is part of consensus.StakeHistory.
func (h *stakeHistory) Raises(validator keys.Index) (raises []consensus.Raise) {
	key := h.roster.Key(validator)
	for _, r := range h.recent {
		if before, ok := r.before[string(key)]; ok {
			raises = append(raises, consensus.Raise{From: r.from, Before: before})
		}
	}
	return raises
}
