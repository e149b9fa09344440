//go:build !purego

package ifma

import (
	"crypto/sha512"
	"encoding/binary"
	"math/big"
	"sync"
)

type (
	hashState [sha512.Size / 8][Lanes]uint64
	hashBlock [sha512.BlockSize / 8][Lanes]uint64
	// roundConstants has one for each round.
	roundConstants [80]uint64
)

//go:noescape
func compress(state *hashState, block *hashBlock, constants *roundConstants)

// hashConstants are from the square and cube roots of the first primes: FIPS 180-4, 5.3.5 and 4.2.3.
var hashConstants = sync.OnceValues(func() (*hashState, *roundConstants) {
	initial, constants := new(hashState), new(roundConstants)
	for i, n := 0, int64(2); i < len(constants); n++ {
		if !big.NewInt(n).ProbablyPrime(0) { // which is exact below 2^64
			continue
		}
		if i < len(initial) {
			word := rootFraction(n, 2)
			for lane := range Lanes {
				initial[i][lane] = word
			}
		}
		constants[i], i = rootFraction(n, 3), i+1
	}
	return initial, constants
})

// rootFraction is the first 64 bits after the point of a root of n. The root must be below 8.
func rootFraction(n, degree int64) uint64 {
	target, root := new(big.Int).Lsh(big.NewInt(n), uint(64*degree)), new(big.Int)
	for bit := 66; bit >= 0; bit-- {
		if root.SetBit(root, bit, 1); new(big.Int).Exp(root, big.NewInt(degree), nil).Cmp(target) > 0 {
			root.SetBit(root, bit, 0)
		}
	}
	return binary.BigEndian.Uint64(root.FillBytes(make([]byte, 9))[1:])
}

// SHA512 hashes eight messages of one length, which are given one after another.
func SHA512(messages []byte) (digests [Lanes][sha512.Size]byte) {
	const lengthSize = 16
	initial, constants := hashConstants()
	state, size := *initial, len(messages)/Lanes
	var block hashBlock
	for at, last := 0, false; !last; at += sha512.BlockSize {
		left := size - at
		last = left+1+lengthSize <= sha512.BlockSize
		var padded [sha512.BlockSize]byte
		if left >= 0 && left < sha512.BlockSize {
			padded[left] = 0x80
		}
		if last {
			binary.BigEndian.PutUint64(padded[sha512.BlockSize-8:], 8*uint64(size))
		}
		for lane := range Lanes {
			copy(padded[:], messages[lane*size:][min(at, size):size])
			for i := range block {
				block[i][lane] = binary.BigEndian.Uint64(padded[8*i:])
			}
		}
		compress(&state, &block, constants)
	}
	for lane := range digests {
		for i := range state {
			binary.BigEndian.PutUint64(digests[lane][8*i:], state[i][lane])
		}
	}
	return digests
}
