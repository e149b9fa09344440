//go:build !purego

package ecvrf

import "github.com/tombola-bft/tombola/eligibility/internal/ecvrf/ifma"

// These are root, decoding, mapping and point.encode for eight values at once.

var (
	vectorOne, vectorA    = ifma.Broadcast(one), ifma.Broadcast(montgomeryA)
	vectorMinusA          = ifma.Broadcast(negated(montgomeryA))
	vectorD, vectorTwiceD = ifma.Broadcast(curveD), ifma.Broadcast(twiceD)
	vectorSqrtMinusOne    = ifma.Broadcast(sqrtMinusOne)
	vectorOnePlusRoot     = ifma.Broadcast(sum(one, sqrtMinusOne))
	vectorScale           = ifma.Broadcast(edwardsScale)
)

type vectorRoot struct{ u, v, w ifma.Element }

func raiseVectors(roots [3]*vectorRoot) {
	var bases [len(roots)]ifma.Element
	for i, r := range roots {
		v2 := &bases[i]
		ifma.Square(v2, &r.v)
		ifma.Mul(&r.w, &r.v, v2)
		ifma.Mul(&r.w, &r.w, &r.u)
		ifma.Square(v2, v2)
		ifma.Mul(&bases[i], &r.w, v2)
	}
	ifma.Pow58(bases[:])
	for i, r := range roots {
		ifma.Mul(&r.w, &r.w, &bases[i])
	}
}

func (r *vectorRoot) finish(root *ifma.Element) (ok ifma.Mask) {
	var got, gap ifma.Element
	ifma.Square(&got, &r.w)
	ifma.Mul(&got, &got, &r.v)
	ifma.Sub(&gap, &got, &r.u)
	direct := gap.Zeros()
	ifma.Mul(root, &r.w, &vectorSqrtMinusOne)
	root.Take(&r.w, direct)
	ifma.Add(&gap, &got, &r.u)
	return direct | gap.Zeros()
}

type vectorDecoding struct {
	x               vectorRoot
	y               ifma.Element
	sign, unreduced ifma.Mask
}

func (d *vectorDecoding) start(encoded *encodings) {
	unsigned := *encoded
	for lane := range unsigned {
		d.sign |= ifma.Mask(unsigned[lane][31]>>7) << lane
		unsigned[lane][31] &= 0x7f
		d.y.Set(lane, &unsigned[lane])
	}
	for lane, y := range d.y.Bytes() {
		if y != unsigned[lane] {
			d.unreduced |= 1 << lane
		}
	}
	ifma.Square(&d.x.v, &d.y)
	ifma.Sub(&d.x.u, &d.x.v, &vectorOne)
	ifma.Mul(&d.x.v, &d.x.v, &vectorD)
	ifma.Add(&d.x.v, &d.x.v, &vectorOne)
}

// finish leaves the identity in the lanes that encode no point, so that all is on the curve.
func (d *vectorDecoding) finish(p *ifma.Point) (ok ifma.Mask) {
	ok = d.x.finish(&p.X) &^ d.unreduced
	ok &^= d.sign & p.X.Zeros()
	p.X.Negate(p.X.Odds() ^ d.sign)
	p.Y, p.Z, p.E, p.H = d.y, vectorOne, p.X, d.y
	p.Clear(^ok)
	return ok
}

type vectorMapping struct {
	r, twiceR2, d ifma.Element
	t             vectorRoot
}

func (m *vectorMapping) start(r *ifma.Element) {
	m.r = *r
	ifma.Square(&m.twiceR2, r)
	ifma.Add(&m.twiceR2, &m.twiceR2, &m.twiceR2)
	ifma.Add(&m.d, &m.twiceR2, &vectorOne)
	u, d2 := &m.t.u, &m.t.v
	ifma.Square(d2, &m.d)
	ifma.Mul(u, &vectorA, &m.d)
	ifma.Add(u, u, &vectorMinusA)
	ifma.Mul(u, u, &vectorMinusA)
	ifma.Add(u, u, d2)
	ifma.Mul(u, u, &vectorMinusA)
	ifma.Mul(&m.t.v, d2, &m.d)
}

func (m *vectorMapping) finish(p *ifma.Point) {
	var t, otherT, n ifma.Element
	isSquare := m.t.finish(&t)
	other := vectorRoot{v: m.t.v}
	ifma.Mul(&other.u, &m.t.u, &m.twiceR2)
	ifma.Mul(&other.w, &m.t.w, &m.r)
	ifma.Mul(&other.w, &other.w, &vectorOnePlusRoot)
	other.finish(&otherT)
	t.Take(&otherT, ^isSquare)
	t.Negate(t.Odds() ^ isSquare)
	ifma.Mul(&n, &vectorMinusA, &m.twiceR2)
	n.Take(&vectorMinusA, isSquare)

	var xd, yd ifma.Element
	ifma.Mul(&p.E, &vectorScale, &n)
	ifma.Mul(&xd, &m.d, &t)
	ifma.Sub(&p.H, &n, &m.d)
	ifma.Add(&yd, &n, &m.d)
	ifma.Mul(&p.Z, &xd, &yd)
	ifma.Mul(&p.X, &p.E, &yd)
	ifma.Mul(&p.Y, &p.H, &xd)
	p.Clear(p.Z.Zeros())
}

// encodeVectors takes one inversion. The points of a lane share it, which is sound as no Z is zero.
// It overwrites each E.
func encodeVectors(encoded []encodings, points []ifma.Point) {
	running := vectorOne
	for i := range points {
		points[i].E = running
		ifma.Mul(&running, &running, &points[i].Z)
	}
	running.Invert()
	for i := len(points) - 1; i >= 0; i-- {
		var x, y ifma.Element
		ifma.Mul(&y, &running, &points[i].E)
		ifma.Mul(&running, &running, &points[i].Z)
		ifma.Mul(&x, &y, &points[i].X)
		ifma.Mul(&y, &y, &points[i].Y)
		odd := x.Odds()
		encoded[i] = y.Bytes()
		for lane := range ifma.Lanes {
			encoded[i][lane][31] |= byte(odd>>lane&1) << 7
		}
	}
}
