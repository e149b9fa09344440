// Package pairing is the lottery of the paper's appendix, built on BLS12-381
// from a commitment, a pseudorandom function and a proof that ties them together.
//
// The reference string is two vectors u and v in G₂². A secret key is two scalars
// (k, s), and its public key is the Groth–Sahai commitment d = k·u + s·v. To draw,
// hash d and the input to a scalar m. The Dodis–Yampolskiy function gives
// ρ = g/(k+m) in G₁, whose hash is the output, and π = s·ρ proves it: for both
// coordinates j,
//
//	e(ρ, dⱼ) = e(g - m·ρ, uⱼ) · e(π, vⱼ).
//
// The paper has a trusted party make the keys, and here each node makes its own.
// That is why d is hashed into m: nodes that chose one k would otherwise all win
// together.
//
// The arithmetic is gnark-crypto's, whose time depends on the secret.
package pairing
