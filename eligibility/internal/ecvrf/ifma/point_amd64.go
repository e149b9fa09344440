//go:build !purego

package ifma

// A Point is (X/Z, Y/Z) in extended coordinates, whose fourth is E·H. The formulas are complete:
// they hold for points of any order, and Z is never zero.
type Point struct{ X, Y, Z, E, H Element }

var (
	one      = Broadcast([32]byte{1})
	identity = Point{Y: one, Z: one}
)

// Clear makes the masked lanes the identity.
func (p *Point) Clear(m Mask) {
	p.X.Take(&identity.X, m)
	p.Y.Take(&identity.Y, m)
	p.Z.Take(&identity.Z, m)
	p.E.Take(&identity.E, m)
	p.H.Take(&identity.H, m)
}

// An addend is a point in the form that addition takes.
type addend struct{ yPlusX, yMinusX, t2d, z Element }

// A Table holds a point's multiples from 0 to 8.
type Table [9]addend

// Digits are one of each lane's scalar, from -8 to 8.
type Digits [Lanes]int8

// A Sum is a point that is being doubled and added to. The assembly knows its layout, and is
// fastest if it is aligned to 64 bytes.
type Sum struct {
	Point
	selected addend
	_        [4]Element // for the assembly
}

//go:noescape
func double(p *Sum, times int)

//go:noescape
func addSelected(p *Sum)

//go:noescape
func choose(p *Sum, table *Table, digits *Digits)

// Reset makes it the identity.
func (s *Sum) Reset() { s.Point = identity }

// Double doubles it so many times.
func (s *Sum) Double(times int) {
	if times > 0 {
		double(s, times)
	}
}

// Add adds to each lane the multiple that its digit names.
func (s *Sum) Add(t *Table, digits *Digits) {
	choose(s, t, digits)
	addSelected(s)
}

// Fill makes the table of p, on the curve whose d is half of twiceD. It uses up the sum.
func (s *Sum) Fill(t *Table, p *Point, twiceD *Element) {
	t[0], s.Point = addend{yPlusX: one, yMinusX: one, z: one}, *p
	for i := 1; i < len(t); i++ {
		if i > 1 {
			s.selected = t[1]
			addSelected(s)
		}
		entry := &t[i]
		Add(&entry.yPlusX, &s.Y, &s.X)
		Sub(&entry.yMinusX, &s.Y, &s.X)
		Mul(&entry.t2d, &s.E, &s.H)
		Mul(&entry.t2d, &entry.t2d, twiceD)
		entry.z = s.Z
	}
}

// Recode writes a little-endian scalar into a lane, in base 16 with signed digits, the lowest first.
// The last digit takes what is carried, so the scalar must be below 8·16^(len(digits)-1).
func Recode(digits []Digits, lane int, scalar []byte) {
	var carry int8
	for i := range digits {
		digit := carry
		if i < 2*len(scalar) {
			digit += int8(scalar[i/2] >> (i % 2 * 4) & 15)
		}
		if carry = 0; digit > 8 {
			carry = 1
		}
		digits[i][lane] = digit - 16*carry
	}
}
