package chain_test

import (
	"crypto/sha256"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

const spareKeys = 3000

// A rotator has a tenth of the stake. Whenever it may author two blocks in a row, it
// knows the seed after them, and moves stake to the key of its own that ranks best there.
type rotator struct {
	secrets []keys.Secret
	provers []eligibility.Prover
	places  map[string]int // of its keys
	habit
}

// A habit is to move so much stake among the keys from first to last.
type habit struct {
	moving      keys.Stake
	first, last int
}

func newRotator(lottery eligibility.Lottery, h habit) *rotator {
	r := &rotator{places: map[string]int{}, habit: h}
	for i := range spareKeys {
		secret := chaintest.Secret(3 + i)
		r.secrets, r.provers = append(r.secrets, secret), append(r.provers, lottery.NewProver(secret))
		r.places[string(lottery.PublicKey(secret))] = i
	}
	return r
}

// rank leaves seasoning out, as the first release does.
func (r *rotator) rank(s *consensus.Setup, key int, stake keys.Stake) eligibility.Rank {
	out, _ := r.provers[key].Draw(s.LotteryInput(consensus.Claim{Kind: consensus.Propose, Iteration: 1}))
	return eligibility.RankOf(out, s.Chance(consensus.Propose).Seats(out, stake))
}

func (r *rotator) after(s *consensus.Setup, author int) *consensus.Setup {
	out, _ := r.provers[author].Draw(s.SeedInput())
	next := *s
	next.Instance, next.Seed = s.Instance+1, sha256.Sum256(slices.Concat([]byte("tombola/seed/1"), s.Seed[:], out[:]))
	return &next
}

func (r *rotator) stake(lottery eligibility.Lottery, roster *keys.Roster, key int) keys.Stake {
	if i, ok := roster.Find(lottery.PublicKey(r.secrets[key])); ok {
		return roster.Stake(i)
	}
	return 0
}

// play proposes with each of its keys.
func (r *rotator) play(n *node, height consensus.Instance) {
	s := n.open(height).Setup()
	next := must.Get(n.Validators(height + 1))
	var holder int
	for _, m := range next.Members() {
		if key, ours := r.places[string(m.Key)]; ours && key >= r.first && m.Stake >= r.moving {
			holder = key
		}
	}
	held := r.stake(s.Lottery, next, holder)
	for _, m := range s.Roster.Members() {
		key, ours := r.places[string(m.Key)]
		if !ours || r.rank(s, key, m.Stake) == math.MaxUint64 {
			continue
		}
		best := holder
		if second := r.after(s, key); r.rank(second, holder, held) != math.MaxUint64 {
			third, lowest := r.after(second, holder), eligibility.Rank(math.MaxUint64)
			for spare := r.first; spare <= r.last; spare++ {
				if rank := r.rank(third, spare, held); rank < lowest {
					best, lowest = spare, rank
				}
			}
		}
		var txs [][]byte
		if note := fmt.Sprint(height); best != holder {
			txs = [][]byte{
				kv.SetStake(s.Lottery.PublicKey(r.secrets[holder]), held-r.moving, note),
				kv.SetStake(s.Lottery.PublicKey(r.secrets[best]), r.stake(s.Lottery, next, best)+r.moving, note),
			}
		}
		n.propose(r.secrets[key], txs...)
	}
}

func TestATenthOfTheStakeWithSpareKeysAuthorsNoMoreThanItsShare(t *testing.T) {
	heights := consensus.Instance(400)
	if os.Getenv("TOMBOLA_LONG") == "1" {
		heights = 2000
	}
	for name, c := range map[string]struct {
		// The stakes of the rotator's keys at the genesis, of 10,000 in all.
		stakes []keys.Stake
		habit
		// renew replaces every honest key in the first block.
		renew bool
	}{
		"fresh keys":                {stakes: []keys.Stake{1000}, habit: habit{1000, 0, spareKeys - 1}},
		"most stake left to season": {stakes: []keys.Stake{800, 200}, habit: habit{200, 1, spareKeys - 1}},
		"keys seasoned with dust":   {stakes: append([]keys.Stake{901}, slices.Repeat([]keys.Stake{1}, 99)...), habit: habit{900, 0, 99}},
		"all validators new":        {stakes: []keys.Stake{1000}, habit: habit{1000, 0, spareKeys - 1}, renew: true},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				g := idealGenesis(t, nil, append([]keys.Stake{7000, 1000, 1000}, c.stakes...)...)
				r, cluster := newRotator(g.Lottery, c.habit), newCluster(t, g)
				for i := range 3 {
					cluster.add(chaintest.Secret(i), "", nil).start()
				}
				n, first := cluster.nodes[0], consensus.Instance(1)
				if c.renew {
					n, first = renew(cluster, r)
				}
				authored, moves := 0, 0
				for h := first; h < first+heights; h++ {
					r.play(n, h)
					n.reach(h)
					if _, ours := r.places[string(n.block(h).AuthorKey)]; ours {
						authored, moves = authored+1, moves+len(n.block(h).Txs)/2
					}
				}
				t.Logf("it authored %d of %d blocks, and moved its stake %d times", authored, heights, moves)
				if total := n.Status().Validators.Total(); authored*100 > int(heights)*15 || moves == 0 || total != 10_000 {
					t.Errorf("that is over 15%%, or no attack; the total stake is %d", total)
				}
			})
		})
	}
}

// renew moves all stake to new keys in one block, and returns a node and the first height with them.
func renew(c *cluster, r *rotator) (*node, consensus.Instance) {
	lottery := c.genesis.Lottery
	txs := [][]byte{kv.SetStake(lottery.PublicKey(r.secrets[1]), 1000, ""), kv.SetStake(lottery.PublicKey(r.secrets[0]), 0, "")}
	for i, old := range c.nodes[:3] {
		heir := c.add(chaintest.Secret(3+spareKeys+i), "", nil).start()
		txs = append(txs, kv.SetStake(heir.key(), c.genesis.Validators[i].Stake, ""), kv.SetStake(old.key(), 0, ""))
	}
	heir := c.nodes[3]
	heir.Add(c.t.Context(), txs...)
	height := heir.submit(numbered(0)).Height + 2
	heir.reach(height - 1)
	for _, old := range c.nodes[:3] {
		old.stop()
	}
	return heir, height
}
