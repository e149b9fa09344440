package ecvrf

import fp "github.com/cloudflare/circl/math/fp25519"

// The curve is -x² + y² = 1 + d·x²·y².
var (
	curveD = product(negated(small(121665)), inverse(small(121666)))
	twiceD = sum(curveD, curveD)
)

// A point is (x/z, y/z) in extended coordinates. The fourth, x·y/z, is kept as
// its two factors e and h, since a doubling has no use for it. The formulas are
// complete: they hold for points of any order, and z is never zero.
type point struct{ x, y, z, e, h element }

var identity = point{y: one, z: one}

// An addend is a point in the form that addition takes: y+x, y-x and 2d·x·y/z.
// Its z is kept apart, as tables that last are scaled to z = 1.
type addend struct{ yPlusX, yMinusX, t2d element }

func (p *point) addend() addend {
	return addend{sum(p.y, p.x), difference(p.y, p.x), product(product(p.e, p.h), twiceD)}
}

func (p *point) double() {
	var f element
	fp.Add(&p.e, &p.x, &p.y)
	fp.Sqr(&p.h, &p.y)
	fp.Sqr(&p.y, &p.x)
	fp.Sqr(&p.z, &p.z)
	fp.Sqr(&p.e, &p.e)
	fp.AddSub(&p.h, &p.y)
	fp.Add(&f, &p.z, &p.z)
	fp.Sub(&p.e, &p.e, &p.h)
	fp.Sub(&f, &f, &p.y)
	fp.Mul(&p.z, &f, &p.y)
	fp.Mul(&p.y, &p.y, &p.h)
	fp.Mul(&p.x, &p.e, &f)
}

// add adds or subtracts the point with addend q and coordinate z; nil is z = 1.
func (p *point) add(q *addend, z *element, subtract bool) {
	var c, d element
	plus, minus, f, g := &q.yPlusX, &q.yMinusX, &c, &d
	if subtract {
		plus, minus, f, g = minus, plus, g, f
	}
	fp.Mul(&c, &p.e, &p.h)
	fp.AddSub(&p.y, &p.x)
	if z != nil {
		fp.Mul(&p.z, &p.z, z)
	}
	fp.Mul(&p.e, &p.x, minus)
	fp.Mul(&p.h, &p.y, plus)
	fp.Mul(&c, &c, &q.t2d)
	fp.Add(&d, &p.z, &p.z)
	fp.AddSub(&p.h, &p.e)
	fp.AddSub(&d, &c)
	fp.Mul(&p.x, &p.e, f)
	fp.Mul(&p.y, g, &p.h)
	fp.Mul(&p.z, f, g)
}

func (p point) negated() point {
	p.x, p.e = negated(p.x), negated(p.e)
	return p
}

func (p point) timesCofactor() point {
	p.double()
	p.double()
	p.double()
	return p
}

// hasSmallOrder tests x alone: of the two points with x = 0, only the identity
// is a multiple of the cofactor.
func (p point) hasSmallOrder() bool { return equal(p.timesCofactor().x, element{}) }

// decodePoint reads a point as RFC 8032 does, so each has only one encoding.
func decodePoint(encoded [pointSize]byte) (point, bool) {
	d := startDecoding(encoded)
	raise(&d.x)
	return d.point()
}

// A decoding is decodePoint in two halves, either side of raising its root.
type decoding struct {
	x    root
	y    element
	sign byte
}

func startDecoding(encoded [pointSize]byte) decoding {
	y := element(encoded)
	y[31] &= 0x7f
	y2 := square(y)
	return decoding{root{u: difference(y2, one), v: sum(product(curveD, y2), one)}, y, encoded[31] >> 7}
}

func (d *decoding) point() (point, bool) {
	x, onCurve := d.x.finish()
	if !onCurve || d.y != reduced(d.y) || d.sign == 1 && equal(x, element{}) {
		return point{}, false
	}
	x = withSign(x, d.sign)
	return point{x: x, y: d.y, z: one, e: x, h: d.y}, true
}

// encode needs 1/z, which is cheap for many points at once.
func (p *point) encode(zInverse element) [pointSize]byte {
	encoded := reduced(product(p.y, zInverse))
	encoded[31] |= reduced(product(p.x, zInverse))[0] << 7
	return encoded
}
