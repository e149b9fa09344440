package consensus

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

func secretOf(i keys.Index) keys.Secret { return keys.FromSeed([32]byte{byte(i), byte(i >> 8)}) }

// everyone is a setup of n equal nodes that all speak, with a step of one second.
func everyone(t testing.TB, protocol eligibility.Protocol, n int, lottery eligibility.Lottery) *Setup {
	t.Helper()
	members := make([]keys.Member, n)
	for i := range members {
		members[i] = keys.Member{Key: lottery.PublicKey(secretOf(keys.Index(i))), Stake: 1}
	}
	roster, err := keys.NewRoster(members)
	if err != nil {
		t.Fatal(err)
	}
	s := &Setup{
		Network: Hash{1}, Instance: 7, Roster: roster, Lottery: lottery,
		Committee: eligibility.Everyone(protocol, keys.Stake(n), 0), Timing: Timing{Step: time.Second},
	}
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	return s
}

func verifierOf(s *Setup) Verifier { return Verifier{Setup: s, Proofs: s.Lottery.NewVerifier()} }

func drawerOf(s *Setup, i keys.Index) Drawer {
	return Drawer{Setup: s, Self: i, Prover: s.Lottery.NewProver(secretOf(i))}
}

// granted is a ticket of the rigged lottery. A lower sender ranks first.
func granted(c Claim, sender keys.Index) Verified {
	return Verified{claim: c, ticket: Ticket{Sender: sender, Proof: eligibility.Proof{0}}, seats: 1, rank: eligibility.Rank(sender)}
}

// rigged lets every ticket win, so that a test says who speaks.
type rigged struct{ eligibility.Lottery }

func riggedLottery() eligibility.Lottery { return rigged{eligibility.Ideal(0)} }

func (rigged) ProofSize() int                      { return 1 }
func (l rigged) NewVerifier() eligibility.Verifier { return l }

func (rigged) Verify(_ []byte, batch []eligibility.Entry) {
	for i := range batch {
		batch[i].Valid = true
	}
}
