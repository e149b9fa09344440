package eligibility

import (
	"github.com/tombola-bft/tombola/eligibility/internal/ecvrf"
	"github.com/tombola-bft/tombola/eligibility/internal/pairing"
	"github.com/tombola-bft/tombola/keys"
)

// ECVRF is the default lottery: ECVRF-EDWARDS25519-SHA512-ELL2 of RFC 9381, with
// keys of 32 bytes and proofs of 80. An [Output] is the first half of the RFC's.
// A secret that was imported in [keys.ValidatorRole] keeps its Ed25519 public key.
func ECVRF() Lottery { return ecvrfLottery{} }

type ecvrfLottery struct{}

func (ecvrfLottery) Name() string                             { return "ecvrf" }
func (ecvrfLottery) ProofSize() int                           { return ecvrf.ProofSize }
func (l ecvrfLottery) PublicKey(s keys.Secret) keys.PublicKey { return l.key(s).Public() }
func (ecvrfLottery) CheckKey(key keys.PublicKey) error        { return ecvrf.CheckKey(key) }
func (l ecvrfLottery) NewProver(s keys.Secret) Prover         { return drawFunc(l.key(s).Draw) }
func (ecvrfLottery) NewVerifier() Verifier                    { return verifyFunc(new(ecvrf.Verifier).Verify) }

func (ecvrfLottery) key(s keys.Secret) *ecvrf.PrivateKey {
	seed := s.Derive("lottery/ecvrf")
	if s.Imported() == keys.ValidatorRole {
		return ecvrf.ImportPrivateKey(seed)
	}
	return ecvrf.NewPrivateKey(seed)
}

// Pairing is the lottery of the paper's appendix, on BLS12-381, with keys of 192
// bytes and proofs of 96. It is there to be studied: it is unaudited, slower than
// [ECVRF], and does not draw in constant time.
func Pairing() Lottery { return pairingLottery{} }

type pairingLottery struct{}

func (pairingLottery) Name() string                             { return "pairing" }
func (pairingLottery) ProofSize() int                           { return pairing.ProofSize }
func (l pairingLottery) PublicKey(s keys.Secret) keys.PublicKey { return l.key(s).Public() }
func (pairingLottery) CheckKey(key keys.PublicKey) error        { return pairing.CheckKey(key) }
func (l pairingLottery) NewProver(s keys.Secret) Prover         { return drawFunc(l.key(s).Draw) }
func (pairingLottery) NewVerifier() Verifier                    { return verifyFunc(pairing.NewVerifier().Verify) }

func (pairingLottery) key(s keys.Secret) *pairing.PrivateKey {
	return pairing.NewPrivateKey(s.Derive("lottery/pairing"))
}

// A drawFunc makes a Prover of a scheme that deals in plain bytes. Being a
// function, it shows nothing of the key when it is printed.
type drawFunc func(input []byte) (output []byte, prove func() []byte)

func (draw drawFunc) Draw(input []byte) (Output, func() Proof) {
	output, prove := draw(input)
	return Output(output), func() Proof { return prove() }
}

type claim = struct{ Key, Proof []byte }

// A verifyFunc makes a Verifier of such a scheme. A false claim's output is nil.
type verifyFunc func(input []byte, claims []claim) (outputs [][]byte)

func (verify verifyFunc) Verify(input []byte, batch []Entry) {
	claims := make([]claim, len(batch))
	for i, e := range batch {
		claims[i] = claim{e.Key, e.Proof}
	}
	for i, output := range verify(input, claims) {
		e := &batch[i]
		e.Valid, e.Output = output != nil, Output{}
		copy(e.Output[:], output)
	}
}
