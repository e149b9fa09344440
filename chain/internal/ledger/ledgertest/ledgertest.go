// Package ledgertest makes a chain by hand, with all of the validators' keys and no
// application, engine or network. The blocks are the same in each run.
package ledgertest

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// A Chain is a ledger in memory of four validators. Its state counts transactions, the
// transaction "join" adds a fifth validator, and each block names its parent's signers.
type Chain struct {
	*ledger.Ledger
	Rules validity.Rules
	// Now dates the next block.
	Now time.Time
}

// New returns one with no blocks.
func New(t testing.TB) *Chain {
	c := &Chain{Now: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)}
	c.Rules = validity.NewRules(must.Get(genesis.New(genesis.Options{
		Start:      c.Now,
		Validators: genesis.ValidatorsOf(nil, chaintest.Secret(0), chaintest.Secret(1), chaintest.Secret(2), chaintest.Secret(3)),
		Timing:     consensus.Timing{Step: time.Second, Window: time.Second, Cap: time.Minute},
		Chain:      genesis.Chain{MaxBlockSize: 8 << 10, MaxTxSize: 4 << 10, ClockTolerance: time.Minute},
	})))
	c.Ledger = must.Get(ledger.Open(ledger.Options{Rules: c.Rules}))
	t.Cleanup(func() { must.Do(c.Close()) })
	return c
}

// WithHistory makes four blocks. The second has evidence, and the fourth a fifth validator.
func (c *Chain) WithHistory() *Chain {
	c.Decide(c.Next(nil, "old"))
	c.Decide(c.Next(func(b *block.Block) { b.Evidence = []block.Evidence{c.Offence(1, 3, consensus.Vote)} }, "join", "other"))
	c.Decide(c.Next(nil))
	c.Decide(c.Next(nil, "new"))
	return c
}

// Setup is that of the next height.
func (c *Chain) Setup() *consensus.Setup { return nextSetup(c.Ledger, c.Rules, c.Tip()) }

func nextSetup(l *ledger.Ledger, rules validity.Rules, tip *ledger.Tip) *consensus.Setup {
	return rules.Verifier(tip.Height+1, tip.Seed, must.Get(l.Validators(tip.Height+1))).Setup
}

func outcomeAt(l *ledger.Ledger, tip *ledger.Tip) ledger.Summary {
	if tip.Height == 0 {
		return ledger.Summary{AppHash: tip.AppHash}
	}
	return must.Get(l.SummaryAt(tip.Height))
}

// Outcome is that of the tip.
func (c *Chain) Outcome() ledger.Summary { return outcomeAt(c.Ledger, c.Tip()) }

// Draft is an unsealed, empty block by the secret's validator, on the tip of any ledger.
func Draft(l *ledger.Ledger, rules validity.Rules, secret keys.Secret, now time.Time) *block.Block {
	tip, lottery := l.Tip(), rules.Genesis.Lottery
	setup, outcome := nextSetup(l, rules, tip), outcomeAt(l, tip)
	author, _ := setup.Roster.Find(lottery.PublicKey(secret))
	_, prove := lottery.NewProver(secret).Draw(setup.SeedInput())
	return &block.Block{Header: block.Header{
		Height: setup.Instance, Time: tip.TimeAfter(now), Parent: tip.Hash, Author: author, Seed: setup.Seed, SeedProof: prove(),
		Validators: setup.Roster.Hash(), NextValidators: must.Get(l.Validators(setup.Instance + 1)).Hash(),
		AppHash: outcome.AppHash, ResultsHash: outcome.ResultsHash,
	}}
}

// Next is a sound next block by validator 0, but for the change.
func (c *Chain) Next(change func(*block.Block), txs ...string) *block.Block {
	b := Draft(c.Ledger, c.Rules, chaintest.Secret(0), c.Now)
	b.LastCommit = c.Tip().Commit
	for _, tx := range txs {
		b.Txs = append(b.Txs, []byte(tx))
	}
	if change != nil {
		change(b)
	}
	must.Do(block.Seal(b, nil))
	return b
}

// Ticket is the sender's for a block, in the first iteration.
func Ticket(setup *consensus.Setup, sender keys.Index, kind consensus.Kind, hash consensus.Hash) consensus.Verified {
	drawer := consensus.Drawer{Setup: setup, Self: sender, Prover: setup.Lottery.NewProver(chaintest.Secret(int(sender)))}
	v, _ := drawer.Draw(consensus.Claim{Kind: kind, Iteration: 1, Value: consensus.HashValue(hash)})
	return v
}

// Certify gives the next block the tickets of the senders.
func (c *Chain) Certify(b *block.Block, kind consensus.Kind, senders ...keys.Index) ledger.Final {
	var cert consensus.Certificate
	setup := c.Setup()
	for _, sender := range senders {
		v := Ticket(setup, sender, kind, b.Hash())
		cert.Claim, cert.Tickets = v.Claim(), append(cert.Tickets, v.Ticket())
	}
	return must.Get(ledger.NewFinal(b, cert, consensus.Hash{}))
}

// Execute is the outcome of a block that follows the state.
func Execute(lottery eligibility.Lottery, state []byte, b *block.Block) app.Outcome {
	o := app.Outcome{Hash: make([]byte, 1)}
	copy(o.Hash, state)
	for _, tx := range b.Txs {
		if o.Hash[0]++; string(tx) == "join" {
			o.Validators = []keys.Member{{Key: lottery.PublicKey(chaintest.Secret(4)), Stake: 2}}
		}
	}
	return o
}

// Decide makes the block the tip, a second after which the next is dated.
func (c *Chain) Decide(b *block.Block) {
	f := c.Certify(b, consensus.Commit, []keys.Index{0, 1, 2, 4}[:c.Setup().Roster.Len()-1]...)
	outcome := Execute(c.Rules.Genesis.Lottery, c.Tip().AppHash, b)
	must.Do(c.Save([]ledger.Final{f}, must.Get(ledger.Summarize(b, outcome)), outcome.Validators))
	must.Do(c.Advance(f, outcome.Hash, time.Now()))
	c.Now = c.Now.Add(time.Second)
}

// Offence is the sender's equivocation at a stored height.
func (c *Chain) Offence(height consensus.Instance, sender keys.Index, kind consensus.Kind) block.Evidence {
	v, _, err := c.VerifierAt(height)
	must.Do(err)
	return validity.EvidenceOf(v.Setup, Ticket(v.Setup, sender, kind, consensus.Hash{2}), Ticket(v.Setup, sender, kind, consensus.Hash{1}))
}

// Records are those of all blocks, as another node would import them.
func (c *Chain) Records() (records [][]byte) {
	for height := range c.Tip().Height {
		records = append(records, must.Get(c.Export(height+1)))
	}
	return records
}
