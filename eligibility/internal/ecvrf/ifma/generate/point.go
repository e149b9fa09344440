package main

// These follow the fields of ifma.Sum.
var (
	x, y, z, e, h            = field(0), field(1), field(2), field(3), field(4)
	plus, minus, t2d, theirZ = field(5), field(6), field(7), field(8)
	a, b, c, d               = field(9), field(10), field(11), field(12)
)

func field(index int) place { return place{"AX", index} }

// The shape of ifma.Table.
const addendElements, tableEntries = 4, 9

// double and addSelected have the formulas of the portable verifier.
func (w *writer) double() {
	w.add(e, x, y)
	w.square(a, x)
	w.square(b, y)
	w.square(z, z)
	w.square(e, e)
	w.add(h, b, a)
	w.sub(y, b, a)
	w.add(c, z, z)
	w.sub(e, e, h)
	w.sub(c, c, y)
	w.mul(z, c, y)
	w.mul(x, e, c)
	w.mul(y, y, h)
}

func (w *writer) addSelected() {
	w.sub(a, y, x)
	w.add(b, y, x)
	w.mul(c, e, h)
	w.mul(z, z, theirZ)
	w.mul(a, a, minus)
	w.mul(b, b, plus)
	w.mul(c, c, t2d)
	w.add(d, z, z)
	w.sub(e, b, a)
	w.add(h, b, a)
	w.sub(a, d, c)
	w.add(b, d, c)
	w.mul(x, e, a)
	w.mul(y, b, h)
	w.mul(z, a, b)
}

// choose gives each lane the entry that its digit names, negated if the digit is negative.
func (w *writer) choose() {
	const vectors = addendElements * limbs
	digits, size, other := reg(vectors), reg(vectors+1), reg(vectors+2)
	w.op("VPMOVSXBQ", "(CX)", digits)
	w.op("VPABSQ", digits, size)
	w.op("VPXORQ", other, other, other)
	w.op("VPCMPGTQ", digits, other, "K2")
	for entry := range tableEntries {
		from := place{"BX", entry * addendElements}
		if entry > 0 {
			w.constant(other, uint64(entry))
			w.op("VPCMPEQQ", other, size, "K1")
		}
		for i := range vectors {
			if entry == 0 {
				w.op("VMOVDQU64", from.limb(i), reg(i))
			} else {
				w.op("VMOVDQU64", from.limb(i), "K1", reg(i))
			}
		}
	}
	// An entry's limbs have been carried, so 2p less one of them is below 2^52 and not negative.
	twoP := w.multipleOfP(vectors+3, 2)
	for i := range limbs {
		sum, difference, product := reg(i), reg(limbs+i), reg(2*limbs+i)
		w.op("VMOVDQA64", sum, other)
		w.op("VMOVDQA64", difference, "K2", sum)
		w.op("VMOVDQA64", other, "K2", difference)
		w.op("VPSUBQ", product, twoP(i), "K2", product)
	}
	for i := range vectors {
		w.op("VMOVDQU64", reg(i), plus.limb(i))
	}
}
