package pairing

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fp"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/tombola-bft/tombola/internal/must"
)

var vote = []byte("vote")

func testScalar(name string) fr.Element { return must.Get(fr.Hash([]byte(name), []byte("test"), 1))[0] }

func claimOf(key *PrivateKey, input []byte) Claim {
	_, prove := key.Draw(input)
	return Claim{Key: key.Public(), Proof: prove()}
}

func testClaims(n int) []Claim {
	claims := make([]Claim, n)
	for i := range claims {
		claims[i] = claimOf(NewPrivateKey([32]byte{byte(i)}), vote)
	}
	return claims
}

func times(s fr.Element, p bls.G1Affine) bls.G1Affine { return *p.ScalarMultiplication(&p, toBig(s)) }

func g1(encoded []byte) (p bls.G1Affine) {
	must.Get(p.SetBytes(encoded))
	return p
}

func encodeProof(rho, pi bls.G1Affine) []byte {
	first, second := rho.Bytes(), pi.Bytes()
	return slices.Concat(first[:], second[:])
}

func encodeKey(d vector) []byte {
	first, second := d[0].Bytes(), d[1].Bytes()
	return slices.Concat(first[:], second[:])
}

// gMinus returns g - m·ρ.
func gMinus(m fr.Element, rho bls.G1Affine) bls.G1Affine {
	_, _, g, _ := bls.Generators()
	return *g.Sub(&g, new(times(m, rho)))
}

// plainVerify checks the two equations as they are written, with no weights.
func (r *reference) plainVerify(input []byte, claim Claim) bool {
	var rho, pi bls.G1Affine
	d, err := decodeKey(claim.Key)
	if err != nil || len(claim.Proof) != ProofSize {
		return false
	}
	if rho.Unmarshal(claim.Proof[:g1Size]) != nil || pi.Unmarshal(claim.Proof[g1Size:]) != nil {
		return false
	}
	left := []bls.G1Affine{*new(bls.G1Affine).Neg(&rho), gMinus(hashInput(claim.Key, input), rho), pi}
	return must.Get(bls.PairingCheck(left, []bls.G2Affine{d[0], r.u[0], r.v[0]})) &&
		must.Get(bls.PairingCheck(left, []bls.G2Affine{d[1], r.u[1], r.v[1]}))
}

// wantValid checks a batch's verdicts, and that the plain equations give the same.
func wantValid(t *testing.T, r *reference, claims []Claim, want ...bool) {
	t.Helper()
	for i, beta := range r.newVerifier().Verify(vote, claims) {
		if plain := r.plainVerify(vote, claims[i]); (beta != nil) != want[i] || plain != want[i] {
			t.Errorf("claim %d: output %x and plainly %v, want valid = %v", i, beta, plain, want[i])
		}
	}
}

func TestNodesThatShareKDrawApart(t *testing.T) {
	r, k := hashedReference(), testScalar("k")
	first, second := r.commit(k, testScalar("s1")), r.commit(k, testScalar("s2"))
	wantValid(t, r, []Claim{claimOf(first, vote), claimOf(second, vote)}, true, true)

	const draws = 200
	var together int
	for i := range draws {
		a, _ := first.Draw([]byte{byte(i)})
		b, _ := second.Draw([]byte{byte(i)})
		if a[0]>>7 == b[0]>>7 {
			together++
		}
	}
	if together < 70 || together > 130 {
		t.Errorf("they won or lost together in %d of %d even draws", together, draws)
	}
}

// Anyone can add δ·v to an honest key, and δ·ρ to its proofs.
func TestClonedKeyGetsNoTickets(t *testing.T) {
	r, delta := hashedReference(), testScalar("delta")
	honest := testClaims(1)[0]
	d := must.Get(decodeKey(honest.Key))
	for j := range d {
		d[j].Add(&d[j], new(bls.G2Affine).ScalarMultiplication(&r.v[j], toBig(delta)))
	}
	rho, pi := g1(honest.Proof), g1(honest.Proof[g1Size:])
	pi.Add(&pi, new(times(delta, rho)))
	clone := Claim{Key: encodeKey(d), Proof: encodeProof(rho, pi)}

	// The attack is real: it works if the clone may keep the honest key's m.
	verifier := r.newVerifier()
	e, _ := verifier.decode(vote, clone)
	if e.m = hashInput(honest.Key, vote); !verifier.holds([]equation{e}) {
		t.Fatal("the clone is built wrongly")
	}
	wantValid(t, r, []Claim{honest, clone}, true, false)
}

// With a trapdoor t, a simulator makes a key and proofs with no k, and later
// explains them by a key as if it had held it all along. So nothing need be erased.
func TestSimulatedProofsAreExplainedAfterwards(t *testing.T) {
	trapdoor, blind, k := testScalar("t"), testScalar("r"), testScalar("k")
	simulated := &reference{v: hashedReference().v}
	var d vector
	for j := range d {
		simulated.u[j].ScalarMultiplication(&simulated.v[j], toBig(trapdoor))
		d[j].ScalarMultiplication(&simulated.v[j], toBig(blind))
	}
	key := encodeKey(d)
	m := hashInput(key, vote)
	simulate := func(rho bls.G1Affine) Claim {
		pi := times(blind, rho)
		pi.Sub(&pi, new(times(trapdoor, gMinus(m, rho))))
		return Claim{Key: key, Proof: encodeProof(rho, pi)}
	}

	var exponent, s fr.Element
	drawn, invented := baseTimes(*exponent.Inverse(exponent.Add(&k, &m))), baseTimes(testScalar("any"))
	claims := []Claim{simulate(g1(drawn[:])), simulate(g1(invented[:]))}
	wantValid(t, simulated, claims, true, true)
	wantValid(t, hashedReference(), claims, false, false)

	explained := claimOf(simulated.commit(k, *s.Sub(&blind, s.Mul(&trapdoor, &k))), vote)
	if !bytes.Equal(explained.Key, key) || !bytes.Equal(explained.Proof, claims[0].Proof) {
		t.Error("s = r - t·k does not give the simulated key and proof")
	}
}

func TestBothCoordinatesCount(t *testing.T) {
	r := hashedReference()
	for j := range 2 {
		key := NewPrivateKey([32]byte{})
		d := must.Get(decodeKey(key.public))
		d[j].Double(&d[j])
		key.public = encodeKey(d)
		wantValid(t, r, []Claim{claimOf(key, vote)}, false)
	}
}

func TestErrorsThatCancelAreCaught(t *testing.T) {
	claims := testClaims(3)
	_, _, shift, _ := bls.Generators()
	for i := range claims[1:] {
		pi := g1(claims[i].Proof[g1Size:])
		claims[i].Proof = encodeProof(g1(claims[i].Proof), *pi.Add(&pi, &shift))
		shift.Neg(&shift)
	}
	wantValid(t, hashedReference(), claims, false, false, true)
}

func TestEveryPatternOfFalseClaims(t *testing.T) {
	good, verifier := testClaims(5), NewVerifier()
	for pattern := range 1 << len(good) {
		claims := slices.Clone(good)
		for i := range claims {
			if pattern>>i&1 == 1 {
				claims[i].Proof = good[(i+1)%len(good)].Proof
			}
		}
		for i, beta := range verifier.Verify(vote, claims) {
			if (beta == nil) != (pattern>>i&1 == 1) {
				t.Errorf("false claims %05b: claim %d has output %x", pattern, i, beta)
			}
		}
	}
}

// A point outside the group pairs as its part inside does, and would hash to a
// second output. So would a second encoding.
func TestOneOutputOnly(t *testing.T) {
	var claim Claim
	var unreduced [g1Size]byte
	for _, claim = range testClaims(32) {
		rho := g1(claim.Proof)
		x := rho.X.BigInt(fp.Modulus())
		if x.Add(x, fp.Modulus()).BitLen() <= fp.Bits {
			x.FillBytes(unreduced[:])
			unreduced[0] |= claim.Proof[0] & 0xe0
			break
		}
	}
	if unreduced == [g1Size]byte{} {
		t.Fatal("no x leaves room to add p")
	}
	rho, pi := g1(claim.Proof), g1(claim.Proof[g1Size:])
	outside := new(bls.G1Affine).FromJacobian(new(bls.GeneratePointNotInG1(fp.One())))
	uncompressed := rho.RawBytes()
	claims := []Claim{claim}
	for _, proof := range [][]byte{
		slices.Concat(unreduced[:], claim.Proof[g1Size:]),
		encodeProof(*outside.Add(outside, &rho), pi),
		encodeProof(bls.G1Affine{}, bls.G1Affine{}),
		uncompressed[:],
	} {
		claims = append(claims, Claim{Key: claim.Key, Proof: proof})
	}
	wantValid(t, hashedReference(), claims, true, false, false, false, false)
}

func TestKeyWithNoSecret(t *testing.T) {
	key := hashedReference().commit(fr.Element{}, fr.Element{})
	wantValid(t, hashedReference(), []Claim{claimOf(key, vote)}, false)
}

func FuzzVerify(f *testing.F) {
	good, verifier := testClaims(2), NewVerifier()
	f.Add(good[0].Key, good[0].Proof)
	f.Add(good[0].Key, good[1].Proof)
	f.Add(make([]byte, KeySize), make([]byte, ProofSize))
	f.Add([]byte{}, []byte{})
	f.Fuzz(func(t *testing.T, key, proof []byte) {
		claim := Claim{Key: key, Proof: proof}
		outputs := verifier.Verify(vote, []Claim{good[1], claim})
		if outputs[0] == nil || (outputs[1] != nil) != hashedReference().plainVerify(vote, claim) {
			t.Errorf("outputs %x differ from the plain equations", outputs)
		}
	})
}

// BenchmarkVerify reports the time for one proof in a batch, and how many times
// as fast that is as Verify on one proof at a time, and as the plain equations.
// They take turns and each counts its best pass, which holds on a busy machine.
func BenchmarkVerify(b *testing.B) {
	for _, keys := range []string{"new", "recurring"} {
		for _, size := range []int{16, 64, 256} {
			b.Run(fmt.Sprintf("keys=%s/batch=%d", keys, size), func(b *testing.B) {
				claims, verifier := testClaims(size), NewVerifier()
				verifier.Verify(vote, claims)
				ways := []struct {
					proofs int
					verify func()
				}{
					{size, func() { verifier.Verify(vote, claims) }},
					{1, func() { verifier.Verify(vote, claims[:1]) }},
					{1, func() { hashedReference().plainVerify(vote, claims[0]) }},
				}
				best := []float64{1e12, 1e12, 1e12}
				for b.Loop() {
					for i, way := range ways {
						if keys == "new" {
							verifier.keys.Purge()
						}
						start := time.Now()
						way.verify()
						best[i] = min(best[i], float64(time.Since(start))/float64(way.proofs))
					}
				}
				b.ReportMetric(best[0], "ns/op")
				b.ReportMetric(best[1]/best[0], "x-single")
				b.ReportMetric(best[2]/best[0], "x-plain")
			})
		}
	}
}
