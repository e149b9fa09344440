package eligibility

import (
	"errors"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"

	"github.com/tombola-bft/tombola/keys"
)

// ECVRF is the default lottery: ECVRF-EDWARDS25519-SHA512-ELL2 of RFC 9381.
func ECVRF() Lottery { return ecvrfLottery{} }

type ecvrfLottery struct{}

type ecvrfProver ed25519.PrivateKey

func ecvrfKey(s keys.Secret) ed25519.PrivateKey {
	seed := s.Derive("lottery/ecvrf")
	return ed25519.NewKeyFromSeed(seed[:])
}

func (ecvrfLottery) Name() string                           { return "ecvrf" }
func (ecvrfLottery) ProofSize() int                         { return ecvrf.ProofSize }
func (ecvrfLottery) PublicKey(s keys.Secret) keys.PublicKey { return keys.PublicKey(ecvrfKey(s)[32:]) }
func (ecvrfLottery) NewProver(s keys.Secret) Prover         { return ecvrfProver(ecvrfKey(s)) }
func (l ecvrfLottery) NewVerifier() Verifier                { return l }

func (ecvrfLottery) CheckKey(key keys.PublicKey) error {
	var point curve.EdwardsPoint
	if point.UnmarshalBinary(key) != nil || point.IsSmallOrder() {
		return errors.New("the key is not a usable point of the curve")
	}
	return nil
}

func (p ecvrfProver) Draw(input []byte) (Output, func() Proof) {
	proof := ecvrf.Prove(ed25519.PrivateKey(p), input)
	beta, _ := ecvrf.ProofToHash(proof)
	return Output(beta), func() Proof { return proof }
}

func (ecvrfLottery) Verify(input []byte, batch []Entry) {
	for i := range batch {
		e := &batch[i]
		valid, beta := ecvrf.Verify(ed25519.PublicKey(e.Key), e.Proof, input)
		e.Valid, e.Output = valid, Output{}
		copy(e.Output[:], beta)
	}
}
