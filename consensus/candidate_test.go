package consensus

import (
	"errors"
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func TestACandidacyIsTheDrawOfTheProposalToCome(t *testing.T) {
	setup := everyone(t, eligibility.Chain, 20, eligibility.ECVRF())
	otherSeed, winners := *setup, 0
	otherSeed.Seed[0]++
	for i := range keys.Index(20) {
		drawer := drawerOf(setup, i)
		own, won := drawer.Candidacy()
		proposal, proposes := drawer.Draw(Claim{Propose, 1, HashValue(Hash{1})})
		if won != proposes {
			t.Fatalf("node %d is a candidate: %v, and may propose: %v", i, won, proposes)
		}
		ticket := own.Ticket()
		if !won {
			_, prove := drawer.Prover.Draw(setup.LotteryInput(firstProposal))
			ticket = Ticket{i, prove()}
		}
		got, err := verifierOf(setup).Candidacy(ticket)
		if (err == nil) != won || won && got.Rank() != proposal.Rank() {
			t.Errorf("node %d has the rank %d, and its proposal %d: %v", i, got.Rank(), proposal.Rank(), err)
		}
		if !won {
			continue
		}
		winners++
		if _, err := verifierOf(&otherSeed).Candidacy(ticket); !errors.Is(err, ErrInvalid) {
			t.Errorf("under another seed: %v", err)
		}
		for _, forged := range []Ticket{{(i + 1) % 20, ticket.Proof}, {20, ticket.Proof}, {i, slices.Repeat(ticket.Proof, 2)}, {i, nil}} {
			if _, err := verifierOf(setup).Candidacy(forged); !errors.Is(err, ErrInvalid) {
				t.Errorf("from node %d with %d bytes: %v", forged.Sender, len(forged.Proof), err)
			}
		}
	}
	if winners == 0 || winners == 20 {
		t.Errorf("%d of 20 won", winners)
	}
}
