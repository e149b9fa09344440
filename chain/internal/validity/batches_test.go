package validity

import (
	"slices"
	"testing"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

type batchSpy struct {
	eligibility.Verifier
	sizes []int
}

func (s *batchSpy) Verify(input []byte, batch []eligibility.Entry) {
	s.sizes = append(s.sizes, len(batch))
	s.Verifier.Verify(input, batch)
}

// Catch-up and the light client check certificates here, and ECVRF verifies eight proofs at once.
func TestACertificateFillsTheVerifiersLanes(t *testing.T) {
	const validators, lanes = 301, 8
	lottery, secrets := eligibility.Ideal(1), make([]keys.Secret, validators)
	for i := range secrets {
		secrets[i] = keys.FromSeed([32]byte{byte(i), byte(i >> 8)})
	}
	g := must.Get(genesis.New(genesis.Options{Lottery: lottery, Validators: genesis.ValidatorsOf(lottery, secrets...)}))
	header := &block.Header{Height: 1, Validators: g.Roster().Hash()}
	commit := consensus.Certificate{Claim: consensus.Claim{Kind: consensus.Commit, Iteration: 1, Value: consensus.HashValue(header.Hash())}}
	for i, secret := range secrets {
		v, _ := consensus.Drawer{Setup: g.Setup(1), Self: keys.Index(i), Prover: lottery.NewProver(secret)}.Draw(commit.Claim)
		commit.Tickets = append(commit.Tickets, v.Ticket())
	}
	spy := &batchSpy{Verifier: lottery.NewVerifier()}
	if err := (Rules{g, spy}).CheckFinal(header, commit, g.Roster()); err != nil {
		t.Fatal(err)
	}
	total := 0
	for _, size := range spy.sizes {
		total += size
	}
	if total != validators || slices.ContainsFunc(spy.sizes[:len(spy.sizes)-1], func(size int) bool { return size%lanes != 0 }) {
		t.Errorf("%d proofs are verified in batches of %v", validators, spy.sizes)
	}
}
