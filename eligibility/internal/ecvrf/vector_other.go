//go:build !amd64 || purego

package ecvrf

func hasVectors() bool { return false }

func verifyAtOnce([]byte, []Claim, []int, [][]byte) {
	panic("ecvrf: this build has no vector verifier")
}
