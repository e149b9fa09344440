package pairing

import (
	"crypto/rand"
	"sync"

	"github.com/consensys/gnark-crypto/ecc"
	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tombola-bft/tombola/internal/must"
)

// maxCachedKeys bounds a verifier's decoded keys to about 1 MiB.
const maxCachedKeys = 1536

// A Claim is a proof and the key that is said to have made it.
type Claim = struct{ Key, Proof []byte }

// A Verifier checks proofs. It is safe for concurrent use.
//
// It checks random combinations of the equations, which a false claim passes
// with a chance of 2^-127. A secret weight folds the two coordinates into one,
// so a claim takes one pairing of its own, and fresh weights add up a batch, so
// its claims share the other two pairings and the final exponentiation.
type Verifier struct {
	fold   fr.Element
	folded func() (u, v bls.G2Affine)
	keys   *lru.Cache[[KeySize]byte, bls.G2Affine]
}

// NewVerifier makes a verifier with an empty cache.
func NewVerifier() *Verifier { return hashedReference().newVerifier() }

func (r *reference) newVerifier() *Verifier {
	v := &Verifier{fold: randomWeight(), keys: must.Get(lru.New[[KeySize]byte, bls.G2Affine](maxCachedKeys))}
	v.folded = sync.OnceValues(func() (_, _ bls.G2Affine) { return r.u.folded(v.fold), r.v.folded(v.fold) })
	return v
}

func (d vector) folded(weight fr.Element) (sum bls.G2Affine) {
	sum.ScalarMultiplication(&d[1], toBig(weight))
	return *sum.Add(&sum, &d[0])
}

// cubeRoot is the scalar by which a point is multiplied almost for free.
var cubeRoot = must.Get(new(fr.Element).SetString("0xac45a4010001a40200000000ffffffff"))

// randomWeight returns a + b·cubeRoot for 64-bit a and b, which takes half the
// doublings of another 128-bit scalar. No two pairs give the same weight, and an
// odd a keeps it from zero.
func randomWeight() fr.Element {
	var random [16]byte
	_, _ = rand.Read(random[:]) // It never returns an error.
	random[7] |= 1
	var a, b fr.Element
	return *a.Add(a.SetBytes(random[:8]), b.Mul(b.SetBytes(random[8:]), cubeRoot))
}

// An equation is a well-formed claim, with its coordinates folded.
type equation struct {
	claim   int
	rho, pi bls.G1Affine
	d       bls.G2Affine
	m       fr.Element
}

// Verify returns each claim's output for input, or nil where the claim is false.
func (v *Verifier) Verify(input []byte, claims []Claim) [][]byte {
	equations := make([]equation, 0, len(claims))
	for i, claim := range claims {
		if e, ok := v.decode(input, claim); ok {
			e.claim = i
			equations = append(equations, e)
		}
	}
	outputs := make([][]byte, len(claims))
	v.sift(equations, func(claim int) { outputs[claim] = output(claims[claim].Proof[:g1Size]) })
	return outputs
}

func (v *Verifier) decode(input []byte, claim Claim) (e equation, ok bool) {
	if len(claim.Key) != KeySize || len(claim.Proof) != ProofSize {
		return e, false
	}
	if _, err := e.rho.SetBytes(claim.Proof[:g1Size]); err != nil || e.rho.IsInfinity() {
		return e, false
	}
	if _, err := e.pi.SetBytes(claim.Proof[g1Size:]); err != nil {
		return e, false
	}
	if e.d, ok = v.keys.Get([KeySize]byte(claim.Key)); !ok {
		d, err := decodeKey(claim.Key)
		if err != nil {
			return e, false
		}
		e.d = d.folded(v.fold)
		v.keys.Add([KeySize]byte(claim.Key), e.d)
	}
	e.m = hashInput(claim.Key, input)
	return e, true
}

// sift accepts the equations that hold. A batch that fails is halved, so a few
// false claims cost little more. One that is false in both halves is checked one
// by one, so many false claims cost a small multiple of that.
func (v *Verifier) sift(batch []equation, accept func(claim int)) {
	accepted := func(batch []equation) bool {
		if len(batch) > 0 && !v.holds(batch) {
			return false
		}
		for i := range batch {
			accept(batch[i].claim)
		}
		return true
	}
	if accepted(batch) {
		return
	}
	// From here on, batch holds a false claim.
	for len(batch) > 1 {
		left, right := batch[:len(batch)/2], batch[len(batch)/2:]
		switch {
		case accepted(left):
			batch = right
		case accepted(right):
			batch = left
		default:
			for i := range batch {
				accepted(batch[i : i+1])
			}
			return
		}
	}
}

// holds checks Π e(w·ρ, d) · e(Σ w·(m·ρ - g), u) · e(-Σ w·π, v) = 1, where each
// equation has its own weight w. One of the weights may as well be 1.
func (v *Verifier) holds(batch []equation) bool {
	n := len(batch)
	left, right := make([]bls.G1Jac, n+2), make([]bls.G2Affine, n+2)
	rhos, pis := make([]bls.G1Affine, n+1), make([]bls.G1Affine, n)
	forRhos, weights := make([]fr.Element, n+1), make([]fr.Element, n)
	_, _, rhos[n], _ = bls.Generators()
	for i, e := range batch {
		weights[i] = fr.One()
		left[i].FromAffine(&e.rho)
		if i > 0 {
			weights[i] = randomWeight()
			left[i].ScalarMultiplication(&left[i], toBig(weights[i]))
		}
		right[i], rhos[i], pis[i] = e.d, e.rho, e.pi
		forRhos[i].Mul(&weights[i], &e.m)
		forRhos[n].Sub(&forRhos[n], &weights[i])
	}
	left[n], left[n+1] = weightedSum(rhos, forRhos), weightedSum(pis, weights)
	left[n+1].Neg(&left[n+1])
	right[n], right[n+1] = v.folded()
	return must.Get(bls.PairingCheck(bls.BatchJacobianToAffineG1(left), right))
}

func weightedSum(points []bls.G1Affine, weights []fr.Element) (sum bls.G1Jac) {
	// MultiExp's buckets cost more than they save on a few points.
	if len(points) >= 8 {
		return *must.Get(sum.MultiExp(points, weights, ecc.MultiExpConfig{NbTasks: 1}))
	}
	for i := range points {
		var term bls.G1Jac
		sum.AddAssign(term.ScalarMultiplication(term.FromAffine(&points[i]), toBig(weights[i])))
	}
	return sum
}
