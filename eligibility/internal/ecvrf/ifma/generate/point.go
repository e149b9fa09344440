package main

// These follow the fields of ifma.Sum.
var (
	x, y, z, e, h            = field(0), field(1), field(2), field(3), field(4)
	plus, minus, t2d, theirZ = field(5), field(6), field(7), field(8)
	a, b, c, d               = field(9), field(10), field(11), field(12)
)

func field(index int) place { return place{"AX", index} }

// double and addSelected have the formulas of the portable verifier. A product that is only added
// to others is not carried.
func (w *writer) double() {
	w.add(e, x, y)
	w.squared(z)
	w.store(c)
	w.squared(x)
	w.store(a)
	w.squared(y)
	w.store(b)
	w.squared(e)
	w.store(d)
	w.sub(y, b, a)
	w.combine(c, []place{c, c, a}, b)
	w.add(h, b, a)
	w.combine(e, []place{d}, a, b)
	w.mul(z, c, y)
	w.mul(y, y, h)
	w.mul(x, e, c)
}

// addSelected reads no Z of an affine addend.
func (w *writer) addSelected(affine bool) {
	w.mul(c, e, h)
	w.sub(a, y, x)
	w.add(b, y, x)
	if !affine {
		w.product(z, theirZ)
		w.store(z)
	}
	w.product(c, t2d)
	w.store(c)
	w.product(a, minus)
	w.store(a)
	w.product(b, plus)
	w.store(b)
	w.combine(d, []place{z, z}, c)
	w.combine(c, []place{z, z, c})
	w.sub(e, b, a)
	w.add(h, b, a)
	w.mul(z, d, c)
	w.mul(x, e, d)
	w.mul(y, c, h)
}
