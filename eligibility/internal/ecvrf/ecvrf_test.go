package ecvrf

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"

	"github.com/tombola-bft/tombola/internal/must"
)

func testSeed(i int) [32]byte { return sha256.Sum256(fmt.Append(nil, "key ", i)) }

func testClaims(n int, input []byte) []Claim {
	claims := make([]Claim, n)
	for i := range claims {
		key := NewPrivateKey(testSeed(i))
		_, prove := key.Draw(input)
		claims[i] = Claim{Key: key.Public(), Proof: prove()}
	}
	return claims
}

// The examples of RFC 9381 for this suite.
func TestRFC9381(t *testing.T) {
	for _, example := range []struct{ secret, public, alpha, pi, beta string }{
		{
			"9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
			"d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
			"",
			"7d9c633ffeee27349264cf5c667579fc583b4bda63ab71d001f89c10003ab46f14adf9a3cd8b8412d9038531e865c341cafa73589b023d14311c331a9ad15ff2fb37831e00f0acaa6d73bc9997b06501",
			"9d574bf9b8302ec0fc1e21c3ec5368269527b87b462ce36dab2d14ccf80c53cccf6758f058c5b1c856b116388152bbe509ee3b9ecfe63d93c3b4346c1fbc6c54",
		}, {
			"4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
			"3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
			"72",
			"47b327393ff2dd81336f8a2ef10339112401253b3c714eeda879f12c509072ef055b48372bb82efbdce8e10c8cb9a2f9d60e93908f93df1623ad78a86a028d6bc064dbfc75a6a57379ef855dc6733801",
			"38561d6b77b71d30eb97a062168ae12b667ce5c28caccdf76bc88e093e4635987cd96814ce55b4689b3dd2947f80e59aac7b7675f8083865b46c89b2ce9cc735",
		}, {
			"c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
			"fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
			"af82",
			"926e895d308f5e328e7aa159c06eddbe56d06846abf5d98c2512235eaa57fdce35b46edfc655bc828d44ad09d1150f31374e7ef73027e14760d42e77341fe05467bb286cc2c9d7fde29120a0b2320d04",
			"121b7f9b9aaaa29099fc04a94ba52784d44eac976dd1a3cca458733be5cd090a7b5fbd148444f17f8daf1fb55cb04b1ae85a626e30a54b4b0f8abf4a43314a58",
		},
	} {
		key, alpha := NewPrivateKey([32]byte(must.Get(hex.DecodeString(example.secret)))), must.Get(hex.DecodeString(example.alpha))
		beta, prove := key.Draw(alpha)
		verified := new(Verifier).Verify(alpha, []Claim{{key.Public(), prove()}})[0]
		agreeInEveryLane(t, alpha, Claim{key.Public(), prove()})
		got := fmt.Sprintf("%x %x %x %x", key.Public(), prove(), beta, verified)
		if want := fmt.Sprint(example.public, " ", example.pi, " ", example.beta, " ", example.beta); got != want {
			t.Errorf("key, proof and outputs:\n got %s\nwant %s", got, want)
		}
	}
}

// CI shows this line.
func TestWhichVerifiersRunHere(t *testing.T) {
	if !hasVectors() {
		t.Skip("only the portable verifier: this processor lacks AVX-512 IFMA, or the build has no vectors")
	}
	// Vectors make no tables, which shows that a batch has gone that way.
	var verifier Verifier
	for claims := range slices.Chunk(slices.Repeat(testClaims(1, nil), leastForVectors*sightingsToCache), leastForVectors) {
		agreeWithVoi(t, &verifier, nil, claims)
	}
	if t.Log("the vector verifier and the portable one"); len(verifier.cache.tables) > 0 {
		t.Error("the batches were verified in turn")
	}
}

func TestProofsEqualVois(t *testing.T) {
	for i := range 300 {
		seed, input := testSeed(i), bytes.Repeat([]byte{byte(i)}, 3*i)
		_, prove := NewPrivateKey(seed).Draw(input)
		want := voi.Prove(ed25519.NewKeyFromSeed(seed[:]), input)
		clear(input) // A caller may reuse it before it asks for the proof.
		if got := prove(); !bytes.Equal(got, want) {
			t.Fatalf("key %d: proof %x, want %x", i, got, want)
		}
	}
}

func TestEveryBitMatters(t *testing.T) {
	input := []byte("vote")
	good := testClaims(1, input)[0]
	var claims []Claim
	for bit := range 8 * (KeySize + ProofSize) {
		both := slices.Concat(good.Key, good.Proof)
		both[bit/8] ^= 1 << (bit % 8)
		claims = append(claims, Claim{both[:KeySize], both[KeySize:]}, good)
	}
	for i, beta := range new(Verifier).Verify(input, claims) {
		if wantValid := i%2 == 1; (beta != nil) != wantValid {
			t.Errorf("beside a flip of bit %d: output %x, want valid = %v", i/2, beta, wantValid)
		}
	}
}

func TestConcurrentVerify(t *testing.T) {
	input := []byte("vote")
	claims := testClaims(groupSize+3, input)
	var verifier Verifier
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range sightingsToCache {
				agreeWithVoi(t, &verifier, input, claims)
				for few := range slices.Chunk(claims, leastForVectors-1) {
					agreeWithVoi(t, &verifier, input, few)
				}
			}
		})
	}
	group.Wait()
	if len(verifier.cache.tables) != len(claims) {
		t.Errorf("%d of %d recurring keys have tables", len(verifier.cache.tables), len(claims))
	}
}

// BenchmarkVerify reports the time for one proof, and its ratio to voi's Verify.
// The two take turns and each counts its best pass, so that the ratio holds on
// a busy machine.
func BenchmarkVerify(b *testing.B) {
	input := bytes.Repeat([]byte{1}, 120)
	all := testClaims(64, input)
	for _, keys := range []string{"new", "recurring"} {
		for _, size := range []int{1, 2, 4, 8, 64} {
			b.Run(fmt.Sprintf("keys=%s/batch=%d", keys, size), func(b *testing.B) {
				claims := all[:max(size, 16)]
				verifier := new(Verifier)
				for range sightingsToCache {
					verifier.verifyInTurn(input, claims, wellFormed(claims), make([][]byte, len(claims)))
				}
				var ours, theirs fastest
				for b.Loop() {
					if keys == "new" {
						verifier = new(Verifier)
					}
					ours.time(func() {
						for batch := range slices.Chunk(claims, size) {
							verifier.Verify(input, batch)
						}
					})
					theirs.time(func() {
						for _, claim := range claims {
							voi.Verify(claim.Key, claim.Proof, input)
						}
					})
				}
				b.ReportMetric(float64(ours)/float64(len(claims)), "ns/op")
				b.ReportMetric(float64(ours)/float64(theirs), "of-voi")
			})
		}
	}
}

// BenchmarkDraw compares a lost and a won draw with voi, which must prove to draw.
func BenchmarkDraw(b *testing.B) {
	seed, input := testSeed(0), bytes.Repeat([]byte{1}, 120)
	key, voiKey := NewPrivateKey(seed), ed25519.NewKeyFromSeed(seed[:])
	var lost, won, theirs fastest
	for b.Loop() {
		lost.time(func() { key.Draw(input) })
		won.time(func() { _, prove := key.Draw(input); prove() })
		theirs.time(func() { must.Get(voi.ProofToHash(voi.Prove(voiKey, input))) })
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(lost), "ns/lost")
	b.ReportMetric(float64(won), "ns/won")
	b.ReportMetric(float64(theirs), "ns/voi")
}

// fastest is the shortest of the times taken.
type fastest time.Duration

func (f *fastest) time(work func()) {
	start := time.Now()
	work()
	if took := fastest(time.Since(start)); *f == 0 || took < *f {
		*f = took
	}
}
