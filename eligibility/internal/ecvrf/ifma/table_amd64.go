//go:build !purego

package ifma

// An addend is a point in the form that addition takes.
type addend struct{ yPlusX, yMinusX, t2d, z Element }

func (a *addend) set(p *Point, twiceD *Element) {
	Mul(&a.t2d, &p.E, &p.H)
	Add(&a.yPlusX, &p.Y, &p.X)
	Sub(&a.yMinusX, &p.Y, &p.X)
	Mul(&a.t2d, &a.t2d, twiceD)
	a.z = p.Z
}

// rows are an addend with each lane's limbs together.
type rows [Lanes][4][5]uint64

//go:noescape
func scatter(to *rows, from *addend)

// A Table holds each lane's own point's multiples, from 0 to 8.
type Table [9]rows

// Digits are one of each lane's scalar, from -8 to 8.
type Digits [Lanes]int8

// choose reads outside the table if a digit is out of range.
//
//go:noescape
func choose(p *Sum, table *Table, digits *Digits)

// Fill makes the table of p, on the curve whose d is half of twiceD. It uses up the sum.
func (s *Sum) Fill(t *Table, p *Point, twiceD *Element) {
	scatter(&t[0], &identityAddend)
	s.Point = *p
	s.selected.set(p, twiceD)
	scatter(&t[1], &s.selected)
	for i := 2; i < len(t); i++ {
		addSelected(s)
		s.scratch.set(&s.Point, twiceD)
		scatter(&t[i], &s.scratch)
	}
}

// Add adds to each lane the multiple that its digit names.
func (s *Sum) Add(t *Table, digits *Digits) {
	choose(s, t, digits)
	addSelected(s)
}

// Recode writes a little-endian scalar into a lane, in base 16 with signed digits, the lowest first.
// One digit more than two for each byte takes what is carried. Without it, the last byte must be below 0x77.
func Recode(digits []Digits, lane int, scalar []byte) {
	carry := 0
	for i, b := range scalar {
		// Each digit is made 8 too large, which carries just where it must.
		biased := int(b) + 0x88 + carry
		digits[2*i][lane], digits[2*i+1][lane], carry = int8(biased&15-8), int8(biased>>4&15-8), biased>>8
	}
	if len(digits) > 2*len(scalar) {
		digits[2*len(scalar)][lane] = int8(carry)
	}
}

// A FixedTable holds one point's multiples from 0 to 255, for all lanes to share. Their Z is 1.
type FixedTable [256 / Lanes]rows

//go:noescape
func chooseFixed(p *Sum, table *FixedTable, multiples *[Lanes]byte)

// Fill makes the table of the point that p has in every lane, on the curve whose d is half of twiceD.
func (t *FixedTable) Fill(p *Point, twiceD *Element) {
	sum, small := new(Sum), new(Table)
	sum.Fill(small, p, twiceD)
	sum.Reset()
	sum.Add(small, &Digits{0, 1, 2, 3, 4, 5, 6, 7})
	for i := range t {
		var entry addend
		entry.set(&sum.Point, twiceD)
		inverse := entry.z
		inverse.Invert()
		for _, e := range [...]*Element{&entry.yPlusX, &entry.yMinusX, &entry.t2d, &entry.z} {
			Mul(e, e, &inverse)
		}
		scatter(&t[i], &entry)
		sum.Add(small, &Digits{8, 8, 8, 8, 8, 8, 8, 8})
	}
}

// AddFixed adds to each lane the multiple that its byte names.
func (s *Sum) AddFixed(t *FixedTable, multiples *[Lanes]byte) {
	chooseFixed(s, t, multiples)
	addAffine(s)
}
