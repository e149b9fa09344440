package eligibility

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha512"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
	voied25519 "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"
	"github.com/oasisprotocol/curve25519-voi/primitives/h2c"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestImportedKeyDrawsAsTheStandardSays(t *testing.T) {
	for i := range byte(20) {
		seed, input := [32]byte{i}, []byte{i, i}
		secret, signer := keys.Import(keys.ValidatorRole, seed), ed25519.NewKeyFromSeed(seed[:])
		key := ECVRF().PublicKey(secret)
		if !bytes.Equal(key, signer[32:]) {
			t.Fatalf("the public key is %s, and was %x under Ed25519", key, signer[32:])
		}
		output, prove := ECVRF().NewProver(secret).Draw(input)
		batch := []Entry{{Key: key, Proof: prove()}}
		if ECVRF().NewVerifier().Verify(input, batch); !batch[0].Valid || batch[0].Output != output {
			t.Fatalf("key %d: the proof does not give the output", i)
		}
		if ok, beta := voi.Verify(voied25519.PublicKey(key), prove(), input); !ok || Output(beta) != output {
			t.Fatalf("key %d: another verifier refuses the proof, or finds another output", i)
		}
	}
}

// With the nonces of RFC 9381, a proof and an Ed25519 signature of the input's point share
// a nonce, and their two equations give the key away.
func TestSignatureAndProofDoNotRevealAnImportedKey(t *testing.T) {
	input, native := []byte("vote"), keys.FromSeed([32]byte{7})
	seed := native.Derive("lottery/ecvrf")
	signer := ed25519.NewKeyFromSeed(seed[:])
	key := []byte(signer[32:])
	point := must.Get(h2c.Edwards25519_XMD_ELL2_NU(crypto.SHA512, []byte("ECVRF_edwards25519_XMD:SHA-512_ELL2_NU_\x04"), slices.Concat(key, input)))
	message := must.Get(point.MarshalBinary())
	signature := ed25519.Sign(signer, message)
	digest := sha512.Sum512(slices.Concat(signature[:32], key, message))

	number := func(b []byte) *scalar.Scalar {
		return must.Get(scalar.NewFromBytesModOrderWide(append(slices.Clone(b), make([]byte, 64-len(b))...)))
	}
	reveals := func(secret keys.Secret) bool {
		_, prove := ECVRF().NewProver(secret).Draw(input)
		proof := prove()
		// S = r + e·x and s = r + c·x, so x = (S - s) / (e - c).
		x := scalar.New().Sub(number(signature[32:]), number(proof[48:]))
		x.Mul(x, scalar.New().Invert(scalar.New().Sub(number(digest[:]), number(proof[32:48]))))
		return bytes.Equal(key, must.Get(new(curve.EdwardsPoint).MulBasepoint(curve.ED25519_BASEPOINT_TABLE, x).MarshalBinary()))
	}
	if !reveals(native) {
		t.Fatal("the attack fails even on the standard's nonces, so it shows nothing")
	}
	if reveals(keys.Import(keys.ValidatorRole, seed)) {
		t.Error("one signature and one proof reveal an imported key")
	}
}
