package chain_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func inBubble(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func TestATransactionSentToOneIsReadOnAll(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, nil), nil)
		var told []consensus.Instance
		observer := c.add(keys.Secret{}, "", func(cfg *chain.Config) {
			cfg.Committed = func(b *chain.Block) { told = append(told, b.Height) }
		}).start()
		receipt := observer.submit(kv.Set("colour", "red"))
		agree(receipt.Height+2, c.nodes...)
		for _, n := range c.nodes {
			if got := n.value("colour"); got != "red" {
				t.Errorf("node %d reads %q", n.id, got)
			}
		}
		b := c.nodes[0].block(receipt.Height)
		if b.Hash() != receipt.Block || string(b.Txs[receipt.Index]) != "colour=red" || receipt.Tx != chain.TxHash(b.Txs[0]) {
			t.Errorf("the receipt %+v is not of block %s", receipt, b.Hash())
		}
		if s := observer.Status(); s.Voting || !strings.Contains(s.Reason, "observer") || s.Pending != 0 {
			t.Errorf("the observer's status is %+v", s)
		}
		if _, err := observer.Block(1000); !errors.Is(err, chain.ErrNotFound) {
			t.Errorf("a block to come gives %v", err)
		}
		observer.stop()
		for i, height := range told {
			if height != consensus.Instance(i+1) || len(told) < 3 {
				t.Fatalf("Committed was told of %v", told)
			}
		}
	})
}

func TestEverySizeAndLotteryMakesBlocks(t *testing.T) {
	for name, c := range map[string]struct {
		n       int
		lottery eligibility.Lottery
	}{"one": {1, nil}, "two": {2, nil}, "seven": {7, nil}, "pairing": {2, eligibility.Pairing()}} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				g := newGenesis(t, c.n, func(o *genesis.Options) {
					o.Lottery, o.Validators = c.lottery, nil
					for i := range c.n {
						o.Validators = append(o.Validators, genesis.ValidatorsOf(c.lottery, chaintest.Secret(i))...)
					}
				})
				nodes := running(t, g, nil).nodes
				agree(nodes[0].submit(numbered(1)).Height+1, nodes...)
			})
		})
	}
}

func TestBlocksKeepToTheStartAndTheInterval(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		g := newGenesis(t, 4, func(o *genesis.Options) { o.Start, o.Chain.BlockInterval = time.Now().Add(time.Minute), 3*time.Second })
		n := running(t, g, nil).nodes[0]
		n.reach(4)
		if first := n.block(1).Time; first.Before(g.Start) {
			t.Errorf("block 1 is of %s, before the start at %s", first, g.Start)
		}
		for h := consensus.Instance(2); h <= 4; h++ {
			if gap := n.block(h).Time.Sub(n.block(h - 1).Time); gap < 3*time.Second || gap > 3200*time.Millisecond {
				t.Errorf("block %d came after %s", h, gap)
			}
		}
	})
}

func TestClocksThatAreOffOrStepBack(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		// All three are needed for a quorum.
		c := newCluster(t, newGenesis(t, 4, func(o *genesis.Options) { o.Chain.ClockTolerance = time.Second }))
		var skews [3]atomic.Int64
		skews[1].Store(int64(30 * time.Second))
		for i := range skews {
			c.add(chaintest.Secret(i), "", func(cfg *chain.Config) {
				cfg.Now = func() time.Time { return time.Now().Add(time.Duration(skews[i].Load())) }
			}).start()
		}
		agree(5, c.nodes...)
		skews[2].Store(int64(-30 * time.Second))
		agree(10, c.nodes...)
		for h := consensus.Instance(2); h <= 10; h++ {
			if b := c.nodes[0].block(h); !b.Time.After(c.nodes[0].block(h-1).Time) || b.Time.After(time.Now().Add(time.Second)) {
				t.Errorf("block %d is of %s, and it is now %s", h, b.Time, time.Now())
			}
		}
	})
}

func TestValidatorsComeAndGo(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := running(t, newGenesis(t, 4, nil), nil)
		joiner, n := c.add(chaintest.Secret(4), t.TempDir(), nil).start(), c.nodes[0]
		if s := joiner.Status(); s.Voting || !strings.Contains(s.Reason, "not in the validator set") {
			t.Fatalf("before it joins, its status is %+v", s)
		}
		// With this stake nothing is decided without it.
		joined := n.submit(kv.SetStake(joiner.key(), 10, "")).Height
		agree(joined+3, c.nodes...)
		for height, want := range map[consensus.Instance]keys.Stake{joined + 1: 4, joined + 2: 14} {
			if got := must.Get(n.Validators(height)).Total(); got != want {
				t.Errorf("changed at %d, the stake at %d is %d, want %d", joined, height, got, want)
			}
		}
		joiner.stop()
		joiner.start()
		left := n.submit(kv.SetStake(c.nodes[1].key(), 0, "")).Height
		agree(left+3, c.nodes...)
		if !joiner.Status().Voting || c.nodes[1].Status().Voting {
			t.Errorf("the joiner says %q, and the one who left %q", joiner.Status().Reason, c.nodes[1].Status().Reason)
		}

		light := chain.NewVerifier(c.genesis)
		for h := consensus.Instance(1); h <= left+3; h++ {
			if err := must.Get(n.Proof(h)).Verify(c.genesis); err != nil {
				t.Error(err)
			}
			step := must.Get(joiner.ProofSince(h, light.Height()))
			if err := light.Verify(step); err != nil || len(step.Handovers) > 1 {
				t.Errorf("height %d, with %d handovers: %v", h, len(step.Handovers), err)
			}
		}
		for _, h := range []consensus.Instance{1, joined + 2, left + 3} {
			if err := light.Verify(must.Get(n.Proof(h))); err != nil || light.Height() != left+3 || light.Validators().Total() != 13 {
				t.Errorf("a whole proof of height %d leaves the verifier at %d: %v", h, light.Height(), err)
			}
		}
		agree(left+3, n, c.add(keys.Secret{}, t.TempDir(), nil).start())
	})
}

func TestABadValidatorChangeStopsANodeOfVersion1(t *testing.T) {
	for want, change := range map[string]keys.Member{
		"at least one member": {Key: eligibility.ECVRF().PublicKey(chaintest.Secret(0))},
		"the key 0102":        {Key: []byte{1, 2}, Stake: 1},
		"over the limit":      {Key: eligibility.ECVRF().PublicKey(chaintest.Secret(1)), Stake: keys.MaxTotalStake},
	} {
		t.Run(want, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				c := running(t, newGenesis(t, 1, func(o *genesis.Options) { o.Version = genesis.Version1 }), with(spy{apply: func(_ *chain.Block, o *chain.Outcome) error {
					o.Validators = []keys.Member{change}
					return nil
				}}))
				wantError(t, c.nodes[0].failure(), "validator changes at height 1", want)
			})
		})
	}
}

func TestSignersAreToldOnlyWhereEveryoneVotes(t *testing.T) {
	wantsSigners := with(spy{start: func(s *chain.State) { s.Signers = true }})
	t.Run("everyone", func(t *testing.T) {
		inBubble(t, func(t *testing.T) {
			c := newCluster(t, newGenesis(t, 7, func(o *genesis.Options) { o.Chain.BlockInterval = time.Second }))
			for i := range 6 { // one more than a quorum
				c.add(chaintest.Secret(i), "", wantsSigners).start()
			}
			agree(3, c.nodes...)
			if len(c.nodes[0].block(1).Signers) != 0 || len(c.nodes[0].block(3).Signers) != 7 {
				t.Fatal("block 1 has signers, or block 3 lacks them")
			}
			for i, s := range c.nodes[0].block(3).Signers {
				if s.Signed != (i < 6) || s.Key.String() != c.genesis.Validators[i].Key.String() {
					t.Errorf("signer %d is %+v", i, s)
				}
			}
		})
	})
	t.Run("sampled", func(t *testing.T) {
		inBubble(t, func(t *testing.T) {
			c := running(t, sampledGenesis(t, 1<<40, 1<<41, 1<<42), wantsSigners)
			agree(3, c.nodes...)
			if b := c.nodes[0].block(3); len(b.Signers) != 0 || !c.nodes[0].Status().Committee.Sampled() {
				t.Errorf("block 3 has %d signers, with %+v", len(b.Signers), c.nodes[0].Status().Committee)
			}
			if err := must.Get(c.nodes[0].Proof(3)).Verify(c.genesis); err != nil {
				t.Error(err)
			}
		})
	})
}

func sampledGenesis(t testing.TB, stakes ...keys.Stake) *genesis.Genesis {
	return newGenesis(t, len(stakes), func(o *genesis.Options) {
		o.Corrupt = must.Get(eligibility.ParseShare("0.05"))
		for i, stake := range stakes {
			o.Validators[i].Stake = stake
		}
	})
}

func TestASampledChainWaitsItsDelayForAChange(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		g := sampledGenesis(t, 1<<40)
		n := running(t, g, nil).nodes[0]
		at := n.submit(kv.SetStake(n.key(), 5, "")).Height
		n.reach(at + 321)
		if before, after := must.Get(n.Validators(at+319)).Total(), must.Get(n.Validators(at+320)).Total(); before != 1<<40 || after != 5 {
			t.Errorf("the stake is %d after 319 heights, and %d after 320", before, after)
		}
		if c := n.Status().Committee; c.Sampled() {
			t.Errorf("with less stake than seats, the committee is %+v", c)
		}
		if err := must.Get(n.Proof(at + 321)).Verify(g); err != nil {
			t.Error(err)
		}
	})
}

func TestAnEquivocatorIsReportedOnceForEachHeight(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var accused, applied atomic.Int32
		c := running(t, newGenesis(t, 4, nil), nil)
		witness := c.add(keys.Secret{}, "", func(cfg *chain.Config) {
			with(spy{apply: func(b *chain.Block, _ *chain.Outcome) error {
				applied.Add(int32(len(b.Evidence)))
				return nil
			}})(cfg)
			cfg.Accused = func(chain.Evidence) { accused.Add(1) }
		}).start()
		agree(1, c.nodes...)
		// Validator 3 goes on as a liar with its key.
		c.nodes[3].stop()
		honest := c.nodes[:3]
		agree(c.nodes[0].Status().Height+1, honest...)
		at := equivocate(c, c.nodes[0], 3)
		agree(at+4, append(honest[:3:3], witness)...)

		var found []chain.Evidence
		for h := consensus.Instance(1); h <= at+4; h++ {
			found = append(found, witness.block(h).Evidence...)
		}
		if len(found) != 1 || applied.Load() != 1 || accused.Load() != 1 || len(c.nodes[1].Evidence()) != 1 {
			t.Fatalf("the blocks hold %v; %d were applied and %d told", found, applied.Load(), accused.Load())
		}
		if e := found[0]; e.Height != at || e.Key.String() != c.nodes[3].key().String() || e.Stake != 1 || e.TotalStake != 4 ||
			!e.Time.Equal(witness.block(at).Time) {
			t.Errorf("the evidence is %+v", e)
		}
	})
}

// equivocate gives a node two Votes of the validator, and returns their height.
func equivocate(c *cluster, to *node, liar keys.Index) consensus.Instance {
	pool := chain.CurrentPool(to.Driver)
	drawer := consensus.Drawer{Setup: pool.Setup(), Self: liar, Prover: c.genesis.Lottery.NewProver(chaintest.Secret(int(liar)))}
	for i := range byte(2) {
		claim := consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.HashValue(consensus.Hash{i})}
		ticket, _ := drawer.Draw(claim)
		must.Get(pool.Deliver(claim, []consensus.Ticket{ticket.Ticket()}))
	}
	return pool.Setup().Instance
}

func TestABlockThatTheApplicationRefusesIsPassedOver(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var refused atomic.Int32
		c := running(t, newGenesis(t, 4, nil), with(spy{check: func(b *chain.Block) bool {
			if b.Author == 2 {
				refused.Add(1)
			}
			return b.Author != 2
		}}))
		agree(20, c.nodes...)
		for h := consensus.Instance(1); h <= 20; h++ {
			if c.nodes[0].block(h).Author == 2 || refused.Load() == 0 {
				t.Fatalf("block %d is by validator %d, after %d refusals", h, c.nodes[0].block(h).Author, refused.Load())
			}
		}
	})
}

func TestConfigsThatAreRefused(t *testing.T) {
	g := newGenesis(t, 1, nil)
	voter := engine.NewVoter(g.Lottery, chaintest.Secret(0))
	junk := filepath.Join(t.TempDir(), "blocks.db")
	if err := os.WriteFile(junk, []byte(strings.Repeat("junk", 4096)), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, cfg := range map[string]chain.Config{
		"needs a genesis":    {App: kv.New()},
		"makes no blocks":    {App: kv.New(), Genesis: newGenesis(t, 1, func(o *genesis.Options) { o.Protocol, o.Chain = eligibility.Sync, genesis.Chain{} })},
		"needs a journal":    {App: kv.New(), Genesis: g, Voter: voter, Path: junk},
		"cannot be negative": {App: kv.New(), Genesis: g, Mempool: chain.MempoolLimits{Txs: -1}},
		"is damaged":         {App: kv.New(), Genesis: g, Path: junk},
	} {
		_, err := chain.New(t.Context(), cfg)
		wantError(t, err, want)
	}
}
