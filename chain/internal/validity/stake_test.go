package validity

import (
	"math"
	"os"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// The draws are those of a chain, with its own setups and its own run of seeds. The
// lottery is the ideal one, which is fast enough for tens of thousands of heights.
func TestSeatsAndAuthorshipFollowStake(t *testing.T) {
	heights := 6000.0
	if os.Getenv("TOMBOLA_LONG") == "1" {
		heights = 200_000
	}
	const u = 1 << 56
	for name, stakes := range map[string][]keys.Stake{
		"even":   {1000, 1000, 1000, 1000},
		"small":  {1, 2, 3, 1},
		"tiny":   {1, 3},
		"skewed": {1 << 60, 1 << 58, 1 << 54, 1},
		// The first holds as much as the other eight.
		"split": {8 * u, u, u, u, u, u, u, u, u},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lottery := eligibility.Ideal(1)
			share, _ := eligibility.ParseShare("0.05")
			o := genesis.Options{Corrupt: share, Start: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)}
			var provers []eligibility.Prover
			var members []keys.Member
			for i, stake := range stakes {
				o.Validators = append(o.Validators, genesis.Validator{Key: eligibility.ECVRF().PublicKey(chaintest.Secret(i)), Stake: stake})
				provers = append(provers, lottery.NewProver(chaintest.Secret(i)))
				members = append(members, keys.Member{Key: lottery.PublicKey(chaintest.Secret(i)), Stake: stake})
			}
			g, err := genesis.New(o)
			if err != nil {
				t.Fatal(err)
			}
			roster, _ := keys.NewRoster(members)
			g.Lottery = lottery
			r := NewRules(g)

			authored, seats := make([]float64, len(stakes)), make([]float64, len(stakes))
			seed := r.FirstLink().Seed
			for height := consensus.Instance(1); float64(height) <= heights; height++ {
				setup := r.Verifier(height, seed, roster).Setup
				value := consensus.HashValue(consensus.Hash{1})
				held := consensus.NewTally(setup)
				var iteration consensus.Iteration
				for len(held.Proposals(iteration)) == 0 {
					iteration++
					for i, prover := range provers {
						drawer := consensus.Drawer{Setup: setup, Self: keys.Index(i), Prover: prover}
						if v, won := drawer.Draw(consensus.Claim{Kind: consensus.Propose, Iteration: iteration, Value: value}); won {
							held.Add(v, iteration)
						}
						if iteration == 1 {
							v, _ := drawer.Draw(consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: value})
							seats[i] += float64(v.Seats())
						}
					}
				}
				author := held.Proposals(iteration)[0].Sender()
				authored[author]++
				_, prove := provers[author].Draw(setup.SeedInput())
				if seed, err = r.NextSeed(&block.Header{Height: height, Seed: seed, Author: author, SeedProof: prove()}, roster); err != nil {
					t.Fatal(err)
				}
			}
			size := float64(g.Committee.For(roster.Total()).Size)
			for i, stake := range stakes {
				p := float64(stake) / float64(roster.Total())
				t.Logf("stake %.5f: authored %.5f, seats %.5f", p, authored[i]/heights, seats[i]/heights/size)
				if want := heights * p; math.Abs(authored[i]-want) > 4*math.Sqrt(want*(1-p)) {
					t.Errorf("validator %d authored %.0f blocks, want about %.1f", i, authored[i], want)
				}
				if want := heights * size * p; math.Abs(seats[i]-want) > 4*math.Sqrt(want) {
					t.Errorf("validator %d had %.0f seats, want about %.1f", i, seats[i], want)
				}
			}
		})
	}
}
