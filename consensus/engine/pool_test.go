package engine_test

import (
	"crypto/sha256"
	"errors"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func draw(s *consensus.Setup, c consensus.Claim) (tickets []consensus.Ticket) {
	for i := range s.Roster.Len() {
		if v, won := (consensus.Drawer{Setup: s, Self: keys.Index(i), Prover: s.Lottery.NewProver(secretOf(i))}).Draw(c); won {
			tickets = append(tickets, v.Ticket())
		}
	}
	return tickets
}

func claimOf(kind consensus.Kind, r consensus.Iteration, block byte) consensus.Claim {
	return consensus.Claim{Kind: kind, Iteration: r, Value: consensus.HashValue(consensus.Hash{block})}
}

// poolOf is the pool of an observer of a chain of seven, whose quorum is five.
func poolOf(t *testing.T, cfg engine.Config) *engine.Pool {
	if cfg.Setup == nil {
		cfg.Setup = setupOf(t, eligibility.Chain, eligibility.Ideal(1), equalStakes(7)...)
	}
	cfg.Network, cfg.Journal, cfg.Blocks = new(node), engine.NoJournal{}, blocks{}
	e, err := engine.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return e.Pool()
}

func wantCounted(t *testing.T, want int) func([]consensus.Verified, error) {
	return func(fresh []consensus.Verified, err error) {
		t.Helper()
		if len(fresh) != want || err != nil {
			t.Errorf("%d tickets counted, and not %d; error %v", len(fresh), want, err)
		}
	}
}

func TestVerifyingStopsAtAQuorum(t *testing.T) {
	p := poolOf(t, engine.Config{GatherCommits: true})
	votes, commits := claimOf(consensus.Vote, 1, 'a'), claimOf(consensus.Commit, 1, 'a')
	tickets := draw(p.Setup(), votes)
	tickets[6].Proof = nil // an error, if it were read
	wantCounted(t, 5)(p.Deliver(votes, tickets))
	wantCounted(t, 0)(p.Deliver(votes, tickets))
	wantCounted(t, 7)(p.Deliver(commits, draw(p.Setup(), commits)))
}

func TestABatchIsReadOnWhenItsSeatsFallShortOfTheGuess(t *testing.T) {
	s := setupOf(t, eligibility.Chain, eligibility.Ideal(1), slices.Repeat([]keys.Stake{1000}, 20)...)
	s.Committee.Size, s.Committee.Quorum, s.Committee.WeakQuorum = 200, 100, 50
	for block := range byte(20) {
		p, votes := poolOf(t, engine.Config{Setup: s}), claimOf(consensus.Vote, 1, block)
		_, err := p.Deliver(votes, draw(s, votes))
		p.View(func(held *consensus.Tally, _ consensus.Iteration) {
			if !held.Certified(votes) || err != nil {
				t.Errorf("block %d has %d seats; error %v", block, held.Seats(votes), err)
			}
		})
	}
}

func TestADamagedCopyDoesNotMaskTheTicket(t *testing.T) {
	p, votes := poolOf(t, engine.Config{}), claimOf(consensus.Vote, 1, 'a')
	good := draw(p.Setup(), votes)
	for _, bad := range []consensus.Ticket{{Sender: 0, Proof: good[1].Proof}, {Sender: 7, Proof: good[0].Proof}} {
		if fresh, err := p.Deliver(votes, []consensus.Ticket{bad}); len(fresh) > 0 || !errors.Is(err, consensus.ErrInvalid) {
			t.Errorf("counted %d, with error %v", len(fresh), err)
		}
	}
	wantCounted(t, 1)(p.Deliver(votes, []consensus.Ticket{good[0], good[0]}))
}

func TestOnlyAWholeCertificateComesFromFarAhead(t *testing.T) {
	p, votes, proposal := poolOf(t, engine.Config{}), claimOf(consensus.Vote, 9, 'a'), claimOf(consensus.Propose, 9, 'a')
	tickets := draw(p.Setup(), votes)
	wantCounted(t, 0)(p.Deliver(votes, tickets))
	if _, err := p.DeliverCertificate(consensus.Certificate{Claim: votes, Tickets: tickets[:4]}); !errors.Is(err, consensus.ErrInvalid) {
		t.Errorf("one ticket short gave %v", err)
	}
	wantCounted(t, 5)(p.DeliverCertificate(consensus.Certificate{Claim: votes, Tickets: tickets[:5]}))
	wantCounted(t, 0)(p.DeliverCertificate(consensus.Certificate{Claim: proposal, Tickets: draw(p.Setup(), proposal)}))
}

func TestEquivocationIsReportedEvenPastAQuorum(t *testing.T) {
	var reports [][2]consensus.Claim
	p := poolOf(t, engine.Config{Hooks: engine.Hooks{Equivocated: func(first, second consensus.Verified) {
		reports = append(reports, [2]consensus.Claim{first.Claim(), second.Claim()})
	}}})
	a, b, c := claimOf(consensus.Vote, 1, 'a'), claimOf(consensus.Vote, 1, 'b'), claimOf(consensus.Vote, 1, 'c')
	wantCounted(t, 1)(p.Deliver(a, draw(p.Setup(), a)[6:]))
	wantCounted(t, 6)(p.Deliver(b, draw(p.Setup(), b)))
	wantCounted(t, 0)(p.Deliver(c, draw(p.Setup(), c)[6:]))
	if !slices.Equal(reports, [][2]consensus.Claim{{a, b}}) {
		t.Errorf("reported %v", reports)
	}
}

func TestABlockMustMatchItsName(t *testing.T) {
	p, name := poolOf(t, engine.Config{}), consensus.HashValue(sha256.Sum256([]byte("block")))
	if _, err := p.DeliverBlock(name, []byte("other")); !errors.Is(err, consensus.ErrInvalid) || p.Block(name) != nil {
		t.Errorf("another block gave %v", err)
	}
	if fresh, err := p.DeliverBlock(name, []byte("block")); !fresh || err != nil || string(p.Block(name)) != "block" {
		t.Errorf("the block gave %t, %v", fresh, err)
	}
}
