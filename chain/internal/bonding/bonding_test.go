package bonding_test

import (
	"bytes"
	"flag"
	"testing"

	"pgregory.net/rapid"

	"github.com/tombola-bft/tombola/chain/internal/bonding"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestNoChangeLeavesASetWithoutAQuorum(t *testing.T) {
	lottery := eligibility.ECVRF()
	mark := append([]byte("tombola/caretakers"), make([]byte, 14)...)
	pool := []keys.PublicKey{nil, {1, 2}, mark, make([]byte, 32), append([]byte{2}, make([]byte, 31)...)}
	for i := range 3 {
		pool = append(pool, lottery.PublicKey(keys.FromSeed([32]byte{byte(i)})))
	}
	if lottery.CheckKey(mark) == nil {
		t.Fatal("the mark is a key")
	}
	g := must.Get(genesis.New(genesis.Options{Validators: []genesis.Validator{{Key: pool[len(pool)-1]}}}))
	change := rapid.Custom(func(t *rapid.T) keys.Member {
		stakes := []keys.Stake{0, 0, 0, 1, 2, 10, keys.MaxTotalStake, 1<<64 - 1}
		return keys.Member{Key: rapid.SampledFrom(pool).Draw(t, "key"), Stake: rapid.SampledFrom(stakes).Draw(t, "stake")}
	})
	must.Do(flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(t *rapid.T) {
		changer, roster := bonding.NewChanger(g), g.Roster()
		for _, changes := range rapid.SliceOf(rapid.SliceOfN(change, 1, 4)).Draw(t, "blocks") {
			// One that has just started must agree with one that has seen every change.
			fresh, _, _ := bonding.NewChanger(g).Apply(roster, changes)
			var err error
			if roster, _, err = changer.Apply(roster, changes); err != nil || roster.Hash() != fresh.Hash() {
				t.Fatalf("got %v, or two sets", err)
			}
			var able keys.Stake
			for _, m := range roster.Members() {
				if lottery.CheckKey(m.Key) == nil {
					able += m.Stake
				} else if bonding.Caretakers(roster) && !bytes.Equal(m.Key, mark) {
					t.Fatalf("the caretakers are %v", roster.Members())
				}
			}
			if eligibility.Seats(able) < g.Committee.For(roster.Total()).Quorum {
				t.Fatalf("%v have no quorum", roster.Members())
			}
		}
	})
}
