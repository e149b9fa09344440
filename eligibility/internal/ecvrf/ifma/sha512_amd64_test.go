//go:build !purego

package ifma

import (
	"crypto/sha512"
	"math/rand/v2"
	"testing"
)

func TestSHA512AtEveryLengthOfFiveBlocks(t *testing.T) {
	needVectors(t)
	random := rand.NewChaCha8([32]byte{})
	for size := range 5*sha512.BlockSize + 1 {
		messages := make([]byte, Lanes*size)
		_, _ = random.Read(messages) // it never fails
		for lane, got := range SHA512(messages) {
			if want := sha512.Sum512(messages[lane*size:][:size]); got != want {
				t.Fatalf("%d bytes in lane %d give %x, want %x", size, lane, got, want)
			}
		}
	}
}
