// Package ecvrf is ECVRF-EDWARDS25519-SHA512-ELL2 (RFC 9381), arranged for a
// lottery: a draw is split from its proof, and proofs are verified together.
//
// It accepts exactly the proofs that curve25519-voi's ecvrf package accepts, and
// makes the same ones, except with an imported key, whose nonces differ.
// Arithmetic on secrets is voi's, in constant time.
// Verifying handles only public data and needs points' coordinates, which voi
// hides, so it has variable-time point formulas of its own over CIRCL's field.
// They save time in four ways:
//
//   - Points stay projective until one inversion encodes those of a whole batch.
//   - A proof's square roots are taken side by side.
//   - The challenge has 128 bits, so with multiples of the base point at hand,
//     s·B - c·Y needs half the usual doublings.
//   - A key that keeps recurring gets multiples of its own, which leaves an eighth.
//
// Where the processor has AVX-512 IFMA, three or more proofs go instead to a verifier that takes
// the same steps for eight at once, in package ifma.
package ecvrf
