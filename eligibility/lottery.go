package eligibility

import (
	"fmt"
	"strings"

	"github.com/tombola-bft/tombola/keys"
)

// An Output is the random number that one key draws for one input. A key has
// exactly one for each input, and nobody else can tell it without a proof.
type Output [32]byte

// A Proof shows that an output is a key's draw for an input. A key holder can
// make many valid proofs of one output, so count senders, never proofs.
type Proof []byte

// A Lottery is a verifiable random function.
type Lottery interface {
	// Name is what flags and files call the lottery.
	Name() string
	// ProofSize is the length of every proof, in bytes.
	ProofSize() int
	// PublicKey is the key against which the secret's proofs verify.
	PublicKey(keys.Secret) keys.PublicKey
	// CheckKey says why a key must not enter a roster, or returns nil.
	CheckKey(keys.PublicKey) error
	// NewProver draws with the secret.
	NewProver(keys.Secret) Prover
	// NewVerifier makes a verifier. Make one for each host, and keep it.
	NewVerifier() Verifier
}

// A Prover draws for one key. It is safe for concurrent use.
type Prover interface {
	// Draw returns the output for input, and a function that proves it. Most
	// draws are lost, and never pay for a proof. Draw does not keep input.
	Draw(input []byte) (Output, func() Proof)
}

// An Entry is one proof to verify. The caller sets Key and Proof, and
// [Verifier.Verify] sets the rest.
type Entry struct {
	Key    keys.PublicKey
	Proof  Proof
	Output Output // Zero unless Valid.
	Valid  bool
}

// A Verifier checks proofs. It owns caches of a bounded size, and is safe for
// concurrent use.
type Verifier interface {
	// Verify checks proofs for one input, which is cheaper together than one by
	// one. Each entry gets the verdict that it would get alone, whatever bytes
	// it or the others hold.
	Verify(input []byte, batch []Entry)
}

// LotteryNamed returns the lottery "ecvrf" or "pairing". [Ideal] has no name
// here, so that no file or flag can put it on a real network.
func LotteryNamed(name string) (Lottery, error) {
	for _, lottery := range []Lottery{ECVRF(), Pairing()} {
		if strings.EqualFold(strings.TrimSpace(name), lottery.Name()) {
			return lottery, nil
		}
	}
	return nil, fmt.Errorf("unknown lottery %.40q: use ecvrf or pairing", name)
}
