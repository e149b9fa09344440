package ledger

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/tombola-bft/tombola/chain/internal/blockstore"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func newLedger(t testing.TB) *Ledger {
	validators := genesis.ValidatorsOf(nil, chaintest.Secret(0), chaintest.Secret(1), chaintest.Secret(2), chaintest.Secret(3))
	l := must.Get(Open(Options{Rules: validity.NewRules(must.Get(genesis.New(genesis.Options{Validators: validators})))}))
	t.Cleanup(func() { must.Do(l.Close()) })
	return l
}

// Keys gain, lose, leave and return. One node follows each height, one skips as it does
// when catching up, and one starts afresh.
func TestSeasonedStakeIsTheLeastOfTheLastHeights(t *testing.T) {
	l, random := newLedger(t), rand.New(rand.NewPCG(3, 4))
	var known []keys.PublicKey
	for i := range 8 {
		known = append(known, l.rules.Genesis.Lottery.PublicKey(chaintest.Secret(i)))
	}
	rosters := []*keys.Roster{nil, l.rules.Genesis.Roster(), l.rules.Genesis.Roster()}
	steady, skipping := l.NewStakeHistories(), l.NewStakeHistories()
	for height := consensus.Instance(1); height <= 1200; height++ {
		var changes []keys.Member
		for random.IntN(25) == 0 || len(changes) == 1 {
			changes = append(changes, keys.Member{Key: known[1+random.IntN(7)], Stake: keys.Stake(random.IntN(9))})
		}
		from, set, err := l.planValidators(height, changes)
		must.Do(err)
		must.Do(l.store.Write(nil, blockstore.Outcome{Height: height, From: from, Validators: set}))
		later, err := l.Validators(from)
		must.Do(err)
		rosters = append(rosters, later)

		nodes := []*StakeHistories{steady, l.NewStakeHistories()}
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
				history, err := s.At(height, rosters[height])
				must.Do(err)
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
	l, members := newLedger(b), make([]keys.Member, 1_000_000)
	for i := range members {
		members[i] = keys.Member{Key: binary.BigEndian.AppendUint32(make([]byte, 28, 32), uint32(i)), Stake: 1}
	}
	for _, from := range []consensus.Instance{2, 1000} {
		members[from].Stake++
		must.Do(l.store.Write(nil, blockstore.Outcome{Height: from, From: from, Validators: appendMembers([]byte{rosterVersion}, members)}))
	}
	at := func(s *StakeHistories) {
		_, err := s.At(1000, nil)
		must.Do(err)
	}
	b.Run("with a change", func(b *testing.B) {
		for b.Loop() {
			at(l.NewStakeHistories())
		}
	})
	b.Run("with none", func(b *testing.B) {
		s := l.NewStakeHistories()
		at(s)
		for b.Loop() {
			at(s)
		}
	})
}
