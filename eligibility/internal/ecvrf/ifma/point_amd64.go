//go:build !purego

package ifma

// A Point is (X/Z, Y/Z) in extended coordinates, whose fourth is E·H. The formulas are complete:
// they hold for points of any order, and Z is never zero.
type Point struct{ X, Y, Z, E, H Element }

var (
	one            = Broadcast([32]byte{1})
	identity       = Point{Y: one, Z: one}
	identityAddend = addend{yPlusX: one, yMinusX: one, z: one}
)

// Clear makes the masked lanes the identity.
func (p *Point) Clear(m Mask) {
	p.X.Take(&identity.X, m)
	p.Y.Take(&identity.Y, m)
	p.Z.Take(&identity.Z, m)
	p.E.Take(&identity.E, m)
	p.H.Take(&identity.H, m)
}

// A Sum is a point that is being doubled and added to. The assembly knows its layout, and is
// fastest if it is aligned to 64 bytes.
type Sum struct {
	Point
	selected addend
	scratch  addend // the assembly overwrites it
}

//go:noescape
func double(p *Sum, times int)

//go:noescape
func addSelected(p *Sum)

//go:noescape
func addAffine(p *Sum)

// Reset makes it the identity.
func (s *Sum) Reset() { s.Point = identity }

// Double doubles it so many times.
func (s *Sum) Double(times int) {
	if times > 0 {
		double(s, times)
	}
}
