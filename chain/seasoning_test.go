package chain

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/blockstore"
	"github.com/tombola-bft/tombola/internal/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// Keys gain, lose, leave and return. One node follows each height, one skips as it does
// when catching up, and one starts afresh.
func TestSeasonedStakeIsTheLeastOfTheLastHeights(t *testing.T) {
	w, random := newWorkshop(t), rand.New(rand.NewPCG(3, 4))
	var known []keys.PublicKey
	for i := range 8 {
		known = append(known, w.genesis.Lottery.PublicKey(chaintest.Secret(i)))
	}
	rosters := []*keys.Roster{nil, w.genesis.Roster(), w.genesis.Roster()}
	steady, skipping := &seasoning{schedule: w.schedule}, &seasoning{schedule: w.schedule}
	for height := consensus.Instance(1); height <= 1200; height++ {
		var changes []keys.Member
		for random.IntN(25) == 0 || len(changes) == 1 {
			changes = append(changes, keys.Member{Key: known[1+random.IntN(7)], Stake: keys.Stake(random.IntN(9))})
		}
		from, set, err := w.schedule.plan(height, changes)
		w.ok(err)
		w.ok(w.store.Write(nil, blockstore.Outcome{Height: height, From: from, Validators: set}))
		later, err := w.schedule.at(from)
		w.ok(err)
		rosters = append(rosters, later)

		nodes := []*seasoning{steady, {schedule: w.schedule}}
		if random.IntN(100) == 0 {
			nodes = append(nodes, skipping)
		}
		for i, m := range rosters[height].Members() {
			want := m.Stake
			for _, past := range rosters[max(int(height)-319, 1):height] {
				if j, ok := past.Find(m.Key); ok {
					want = min(want, past.Stake(j))
				} else {
					want = 0
				}
			}
			for node, s := range nodes {
				history, err := s.at(height, rosters[height])
				w.ok(err)
				got := m.Stake
				for _, raise := range history.Raises(keys.Index(i)) {
					got = min(got, raise.Before)
				}
				if got != want {
					t.Fatalf("at height %d node %d gives validator %d a seasoned stake of %d, want %d", height, node, i, got, want)
				}
			}
		}
	}
}

func BenchmarkSeasoningAMillionValidators(b *testing.B) {
	w, members := newWorkshop(b), make([]keys.Member, 1_000_000)
	for i := range members {
		members[i] = keys.Member{Key: binary.BigEndian.AppendUint32(make([]byte, 28, 32), uint32(i)), Stake: 1}
	}
	for _, from := range []consensus.Instance{2, 1000} {
		members[from].Stake++
		w.ok(w.store.Write(nil, blockstore.Outcome{Height: from, From: from, Validators: appendMembers([]byte{rosterVersion}, members)}))
	}
	at := func(s *seasoning) {
		_, err := s.at(1000, nil)
		w.ok(err)
	}
	b.Run("with a change", func(b *testing.B) {
		for b.Loop() {
			at(&seasoning{schedule: w.schedule})
		}
	})
	b.Run("with none", func(b *testing.B) {
		at(&w.seasoning)
		for b.Loop() {
			at(&w.seasoning)
		}
	})
}
