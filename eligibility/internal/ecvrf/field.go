package ecvrf

import fp "github.com/cloudflare/circl/math/fp25519"

// An element is a number modulo p = 2^255-19: any 256 bits, little-endian.
type element = fp.Elt

var one = element{1}

// The functions on values are for code outside the inner loops.

func sum(a, b element) element        { fp.Add(&a, &a, &b); return a }
func difference(a, b element) element { fp.Sub(&a, &a, &b); return a }
func product(a, b element) element    { fp.Mul(&a, &a, &b); return a }
func square(a element) element        { fp.Sqr(&a, &a); return a }
func negated(a element) element       { fp.Neg(&a, &a); return a }
func inverse(a element) element       { var z element; fp.Inv(&z, &a); return z }
func reduced(a element) element       { fp.Modp(&a); return a }
func equal(a, b element) bool         { return reduced(a) == reduced(b) }

func small(v uint32) element { return element{byte(v), byte(v >> 8), byte(v >> 16), byte(v >> 24)} }

// withSign returns whichever of a and -a has the given lowest bit. Zero stays zero.
func withSign(a element, sign byte) element {
	if reduced(a)[0]&1 != sign {
		return negated(a)
	}
	return a
}

// invertAll inverts the elements, none of them zero, with one inversion.
func invertAll(all []element) {
	before := make([]element, 0, 64)
	running := one
	for i := range all {
		before = append(before, running)
		fp.Mul(&running, &running, &all[i])
	}
	running = inverse(running)
	for i := len(all) - 1; i >= 0; i-- {
		all[i], running = product(running, before[i]), product(running, all[i])
	}
}
