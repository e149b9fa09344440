// Package ifma computes with eight elements of the field modulo 2^255-19 at once, and with eight
// points of edwards25519, by AVX-512 IFMA, and hashes eight messages at once. Its time depends on its
// inputs, so it is not for secrets. It is empty on other processors than amd64, and under the tag purego.
package ifma

//go:generate go run ./generate ifma_amd64.s
