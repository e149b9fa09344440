package ecvrf

import fp "github.com/cloudflare/circl/math/fp25519"

// sqrtMinusOne is 2^((p-1)/4), as 2 is not a square.
var sqrtMinusOne = product(element{2}, square(pow58(lanes{{2}}, 1)[0]))

// lanes are the three square roots of a proof. Each squaring waits for the one
// before, so a processor does three in turn much faster than one after another.
type lanes [3]element

// pow58 raises the first n lanes to (p-5)/8, which is 2^252-3.
func pow58(a lanes, n int) lanes {
	// join appends the exponent bits of low to those of high.
	join := func(high lanes, bits int, low lanes) lanes {
		used := high[:n]
		for range bits {
			for i := range used {
				fp.Sqr(&used[i], &used[i])
			}
		}
		for i := range used {
			fp.Mul(&used[i], &used[i], &low[i])
		}
		return high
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

// A root is the square root of u/v in the making.
type root struct{ u, v, w element }

// raise sets w to (u/v)^((p+3)/8) in up to three roots, with no inversion. Its
// square is ±u/v if u/v is a square, and ±√-1·u/v if not.
func raise(roots ...*root) {
	var bases lanes
	for i, r := range roots {
		v2 := square(r.v)
		r.w = product(r.u, product(r.v, v2))
		bases[i] = product(r.w, square(v2))
	}
	powers := pow58(bases, len(roots))
	for i, r := range roots {
		r.w = product(r.w, powers[i])
	}
}

// finish returns a square root of u/v, if w² is ±u/v.
func (r *root) finish() (_ element, ok bool) {
	got := product(square(r.w), r.v)
	if equal(got, r.u) {
		return r.w, true
	}
	return product(r.w, sqrtMinusOne), equal(got, negated(r.u))
}
