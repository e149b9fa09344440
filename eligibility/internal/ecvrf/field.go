package ecvrf

import fp "github.com/cloudflare/circl/math/fp25519"

// An element is a number modulo p = 2^255-19: any 256 bits, little-endian.
type element = fp.Elt

var (
	one = element{1}
	// sqrtMinusOne is 2^((p-1)/4), as 2 is not a square.
	sqrtMinusOne = product(element{2}, square(pow58(element{2})))
)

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

// pow58 returns a^((p-5)/8), whose exponent is 2^252-3.
func pow58(a element) element {
	// join appends the n exponent bits of low to those of high.
	join := func(high element, n int, low element) element {
		for range n {
			fp.Sqr(&high, &high)
		}
		return product(high, low)
	}
	ones2 := join(a, 1, a)
	ones5 := join(join(ones2, 2, ones2), 1, a)
	ones10 := join(ones5, 5, ones5)
	ones20 := join(ones10, 10, ones10)
	ones50 := join(join(ones20, 20, ones20), 10, ones10)
	ones100 := join(ones50, 50, ones50)
	ones250 := join(join(ones100, 100, ones100), 50, ones50)
	return join(ones250, 2, a)
}

// nearRoot returns (u/v)^((p+3)/8) with no inversion. Its square is ±u/v if u/v
// is a square, and ±√-1·u/v if not.
func nearRoot(u, v element) element {
	v2 := square(v)
	uv3 := product(u, product(v, v2))
	return product(uv3, pow58(product(uv3, square(v2))))
}

// finishRoot returns a square root of u/v, if w² is ±u/v.
func finishRoot(w, u, v element) (root element, ok bool) {
	got := product(square(w), v)
	if equal(got, u) {
		return w, true
	}
	return product(w, sqrtMinusOne), equal(got, negated(u))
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
