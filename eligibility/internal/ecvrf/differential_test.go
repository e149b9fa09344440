package ecvrf

import (
	"bytes"
	"crypto/sha512"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	fp "github.com/cloudflare/circl/math/fp25519"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"
	"github.com/oasisprotocol/curve25519-voi/primitives/h2c"

	"github.com/tombola-bft/tombola/internal/must"
)

// agreeWithVoi checks each verdict and output, and returns how many claims hold.
func agreeWithVoi(t *testing.T, verifier *Verifier, input []byte, claims []Claim) (valid int) {
	t.Helper()
	for i, got := range verifier.Verify(input, claims) {
		ok, want := voi.Verify(claims[i].Key, claims[i].Proof, input)
		if ok != (got != nil) || !bytes.Equal(got, want) {
			t.Errorf("key %x, proof %x, input %x: output %x, and voi's is %x", claims[i].Key, claims[i].Proof, input, got, want)
		}
		if ok {
			valid++
		}
	}
	return valid
}

// agreeInEveryLane holds the vector verifier against the portable one, with the claim in each
// place among valid ones.
func agreeInEveryLane(t *testing.T, input []byte, claim Claim) {
	t.Helper()
	if !hasVectors() {
		return
	}
	// The copies are nine apart, so each falls in the next lane.
	neighbours := testClaims(2, input)
	row := append([]Claim{claim}, slices.Repeat(neighbours, vectorSize/2)...)
	verifier, want := new(Verifier), make([][]byte, len(row))
	verifier.verifyInTurn(input, row, wellFormed(row), want)
	for i, got := range verifier.Verify(input, slices.Repeat(row, vectorSize)) {
		if !bytes.Equal(got, want[i%len(row)]) || i%len(row) > 0 && got == nil {
			t.Errorf("key %x, proof %x, input %x: place %d has the output %x, want %x", claim.Key, claim.Proof, input, i, got, want[i%len(row)])
		}
	}
}

// agreeOnEachPath checks a claim as from a new key, as from one with tables, and in vectors.
func agreeOnEachPath(t *testing.T, input []byte, claim Claim) (valid bool) {
	t.Helper()
	agreeInEveryLane(t, input, claim)
	verifier := new(Verifier)
	valid = agreeWithVoi(t, verifier, input, []Claim{claim}) == 1
	if CheckKey(claim.Key) == nil {
		for range sightingsToCache {
			verifier.cache.note([KeySize]byte(claim.Key))
		}
		agreeWithVoi(t, verifier, input, []Claim{claim})
	}
	return valid
}

// craft proves as the holder of x would with a key and a Gamma that each have a
// point of small order added. The challenge must happen to cancel those points,
// so some nonces give a valid proof and the rest a near miss.
func craft(x *scalar.Scalar, keyTorsion, gammaTorsion, nonce uint8, input []byte) Claim {
	y := new(curve.EdwardsPoint).MulBasepoint(curve.ED25519_BASEPOINT_TABLE, x)
	key := compress(y.Add(y, curve.EIGHT_TORSION[keyTorsion%8]))
	h := must.Get(h2c.Edwards25519_XMD_SHA512_ELL2_NU([]byte(curveTag), slices.Concat(key[:], input)))
	product := new(curve.EdwardsPoint).Mul(h, x)
	gamma := compress(product.Add(product, curve.EIGHT_TORSION[gammaTorsion%8]))

	k := testScalar([]byte{nonce})
	c := challenge(key, compress(h), gamma, baseTimes(k), compress(new(curve.EdwardsPoint).Mul(h, k)))
	s := must.Get(scalar.NewFromBits(append(c[:], make([]byte, scalarSize-challengeSize)...)))
	return Claim{key[:], slices.Concat(gamma[:], c[:], must.Get(s.Add(s.Mul(s, x), k).MarshalBinary()))}
}

// testScalar is zero for no bytes, which makes keys and Gammas of small order.
func testScalar(seed []byte) *scalar.Scalar {
	if len(seed) == 0 {
		return scalar.New()
	}
	digest := sha512.Sum512(seed)
	return must.Get(scalar.NewFromBytesModOrderWide(digest[:]))
}

func toBig(littleEndian []byte) *big.Int {
	b := slices.Clone(littleEndian)
	slices.Reverse(b)
	return new(big.Int).SetBytes(b)
}

func fromBig(v *big.Int) (b [32]byte) {
	slices.Reverse(v.FillBytes(b[:]))
	return b
}

var prime = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))

// oddEncodings are the points of small order, each y from p-2 up and from 0 to
// 18, and all of those with the other sign.
func oddEncodings() (all [][pointSize]byte) {
	for _, p := range curve.EIGHT_TORSION {
		all = append(all, compress(p))
	}
	for i := range int64(21) {
		all = append(all, fromBig(big.NewInt(i)), fromBig(new(big.Int).Add(prime, big.NewInt(i-2))))
	}
	for _, encoded := range slices.Clone(all) {
		encoded[31] ^= 0x80
		all = append(all, encoded)
	}
	return all
}

// Vectors share an inversion, and the last keeps lanes of whatever was verified before.
func TestFalseClaimsSpoilNoneInBatchesOfEverySize(t *testing.T) {
	random, odd := rand.New(rand.NewPCG(7, 8)), oddEncodings()
	for size := range 2*vectorsAtOnce*vectorSize + leastForVectors + 1 {
		input := bytes.Repeat([]byte{1}, 4*size)
		claims, sound := testClaims(size, input), 0
		for i, c := range claims {
			switch encoded := odd[random.IntN(len(odd))]; random.IntN(6) {
			case 0:
				claims[i].Key = encoded[:]
			case 1:
				claims[i].Proof = slices.Concat(encoded[:], c.Proof[pointSize:])
			default:
				sound++
			}
		}
		if valid := agreeWithVoi(t, new(Verifier), input, claims); valid != sound {
			t.Errorf("%d of %d claims hold, want %d", valid, size, sound)
		}
	}
}

func TestMixedOrderPoints(t *testing.T) {
	input, x := []byte("vote"), testScalar([]byte("x"))
	for keyTorsion := range uint8(8) {
		for gammaTorsion := range uint8(8) {
			var valid, invalid int
			for nonce := range uint8(255) {
				if agreeOnEachPath(t, input, craft(x, keyTorsion, gammaTorsion, nonce, input)) {
					valid++
				} else {
					invalid++
				}
				if valid > 0 && (invalid > 0 || keyTorsion+gammaTorsion == 0) {
					break
				}
			}
			if valid == 0 {
				t.Errorf("torsion %d and %d: no nonce gave a valid proof", keyTorsion, gammaTorsion)
			}
		}
	}
}

// But for the check on the key, some of these proofs would verify.
func TestSmallOrderKeys(t *testing.T) {
	for torsion := range uint8(8) {
		for nonce := range uint8(16) {
			if agreeOnEachPath(t, nil, craft(scalar.New(), torsion, 0, nonce, nil)) {
				t.Errorf("a proof verified under the key of small order %d", torsion)
			}
		}
	}
}

func TestOddEncodings(t *testing.T) {
	good := testClaims(1, nil)[0]
	for _, encoded := range oddEncodings() {
		compressed := curve.CompressedEdwardsY(encoded)
		theirs, err := new(curve.EdwardsPoint).SetCompressedY(&compressed)
		want := err == nil && compressed.IsCanonicalVartime()
		p, got := decodePoint(encoded)
		if got != want || got && p.encode(one) != encoded {
			t.Errorf("%x: decodes = %v, want %v", encoded, got, want)
		}
		if err := CheckKey(encoded[:]); (err == nil) != (want && !theirs.IsSmallOrder()) {
			t.Errorf("%x as a key: %v", encoded, err)
		}
		agreeOnEachPath(t, nil, Claim{encoded[:], good.Proof})
		agreeOnEachPath(t, nil, Claim{good.Key, slices.Concat(encoded[:], good.Proof[pointSize:])})
	}
}

func TestUnreducedResponse(t *testing.T) {
	claim := testClaims(1, nil)[0]
	response := claim.Proof[pointSize+challengeSize:]
	order := toBig(must.Get(scalar.BASEPOINT_ORDER.MarshalBinary()))
	unreduced := fromBig(order.Add(order, toBig(response)))
	copy(response, unreduced[:])
	if agreeOnEachPath(t, nil, claim) {
		t.Error("s plus the group order verified")
	}
}

// A false claim is refused whether or not its sums are right, so extreme
// scalars are compared on the sums themselves.
func TestSumsOnExtremeScalars(t *testing.T) {
	q := new(curve.EdwardsPoint).MulBasepoint(curve.ED25519_BASEPOINT_TABLE, testScalar([]byte("q")))
	q.Add(q, curve.EIGHT_TORSION[1])
	ourQ, _ := decodePoint(compress(q))
	base, _ := decodePoint(*curve.ED25519_BASEPOINT_COMPRESSED)
	tables := pieceTables(ourQ, challengePieces, pointWindow)
	for bit := range 253 {
		for _, less := range []int64{0, 1} {
			s := fromBig(new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), uint(bit)), big.NewInt(less)))
			c := append(s[:challengeSize:challengeSize], make([]byte, scalarSize-challengeSize)...)
			want := compress(new(curve.EdwardsPoint).DoubleScalarMulBasepointVartime(must.Get(scalar.NewFromBits(c)), q, must.Get(scalar.NewFromBits(s[:]))))
			wide, narrow, cDigits := recode(s[:], baseWindow), recode(s[:], pointWindow), recode(c[:challengeSize], pointWindow)
			for way, got := range []point{
				combine(&narrow, base, &cDigits, ourQ),
				combineWithBase(&wide, &cDigits, ourQ),
				combineTables(&wide, &cDigits, tables),
			} {
				if got.encode(inverse(got.z)) != want {
					t.Errorf("way %d is wrong for 2^%d-%d", way, bit, less)
				}
			}
		}
	}
}

// The formulas rely on CIRCL's field taking any 256 bits, and carries are rare
// among random numbers.
func TestFieldOnExtremeWords(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	words := []uint64{0, 1, 18, 19, 37, 38, 1<<63 - 1, 1 << 63, 1<<64 - 39, 1<<64 - 38, 1<<64 - 19, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}
	pick := func() *big.Int {
		v := new(big.Int)
		for range 4 {
			v.Lsh(v, 64).Or(v, new(big.Int).SetUint64(words[random.IntN(len(words))]))
		}
		return v
	}
	for range 20000 {
		a, b := pick(), pick()
		x, y := fp.Elt(fromBig(a)), fp.Elt(fromBig(b))
		got := []element{sum(x, y), difference(x, y), product(x, y), square(x), negated(x), x, y}
		fp.AddSub(&got[5], &got[6])
		plus, minus := new(big.Int).Add(a, b), new(big.Int).Sub(a, b)
		for i, want := range []*big.Int{plus, minus, new(big.Int).Mul(a, b), new(big.Int).Mul(a, a), new(big.Int).Neg(a), plus, minus} {
			if reduced(got[i]) != fromBig(want.Mod(want, prime)) {
				t.Fatalf("operation %d on %x and %x gives %v, want %x", i, a, b, got[i], want)
			}
		}
	}
}

func TestElligatorAtZero(t *testing.T) {
	if got := elligator(element{}); got != identity {
		t.Errorf("0 maps to %v, want the identity", got)
	}
}

// FuzzVerifyBytes takes any bytes as key and proof.
func FuzzVerifyBytes(f *testing.F) {
	good := testClaims(1, nil)[0]
	f.Add(good.Key, good.Proof, []byte{})
	f.Add(good.Key[1:], good.Proof, []byte{})
	f.Add(good.Key, append(good.Proof, 0), []byte{})
	f.Add([]byte{}, []byte{}, []byte{})
	for _, encoded := range oddEncodings() {
		f.Add(encoded[:], slices.Concat(encoded[:], good.Proof[pointSize:]), []byte{})
		f.Add(good.Key, slices.Concat(encoded[:], good.Proof[pointSize:]), []byte{})
	}
	f.Fuzz(func(t *testing.T, key, proof, input []byte) {
		agreeOnEachPath(t, input, Claim{key, proof})
	})
}

// FuzzVerifyCrafted reaches the valid proofs that changing bytes never would.
func FuzzVerifyCrafted(f *testing.F) {
	for i := range uint8(16) {
		f.Add([]byte{i}[:min(i, 1)], i/2, i/4, i, []byte("vote"))
	}
	f.Fuzz(func(t *testing.T, secret []byte, keyTorsion, gammaTorsion, nonce uint8, input []byte) {
		agreeOnEachPath(t, input, craft(testScalar(secret), keyTorsion, gammaTorsion, nonce, input))
	})
}
