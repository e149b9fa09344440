//go:build !purego

package ifma

import (
	"encoding/binary"

	"golang.org/x/sys/cpu"
)

// Available reports whether the processor and the system have the instructions. If not, nothing
// else here may be called.
func Available() bool {
	return cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL && cpu.X86.HasAVX512IFMA
}

// Lanes is how many values are worked on at once.
const Lanes = 8

const (
	limbBits = 51
	limbMask = 1<<limbBits - 1
)

// An Element has five limbs of 51 bits in each lane, the lowest first. The multiplier reads only 52
// bits, so every limb must be below 2^52. Those of a result are below 2^51 + 2^18.
type Element [5][Lanes]uint64

// A Mask has a bit for each lane.
type Mask uint8

// Has reports whether the lane's bit is set.
func (m Mask) Has(lane int) bool { return m>>lane&1 == 1 }

// Mul sets z to x·y. Here and below, z may be one of the others.
//
//go:noescape
func Mul(z, x, y *Element)

// Square sets z to x·x.
//
//go:noescape
func Square(z, x *Element)

// Add sets z to x+y.
//
//go:noescape
func Add(z, x, y *Element)

// Sub sets z to x-y.
//
//go:noescape
func Sub(z, x, y *Element)

// Set reads a number of 256 bits, little-endian, into a lane.
func (z *Element) Set(lane int, b *[32]byte) {
	word := func(at int) uint64 { return binary.LittleEndian.Uint64(b[at:]) }
	z[0][lane] = word(0)&limbMask + 19*(word(24)>>63)
	z[1][lane] = word(6) >> 3 & limbMask
	z[2][lane] = word(12) >> 6 & limbMask
	z[3][lane] = word(19) >> 1 & limbMask
	z[4][lane] = word(24) >> 12 & limbMask
}

// Broadcast returns the number in every lane.
func Broadcast(b [32]byte) (z Element) {
	for lane := range Lanes {
		z.Set(lane, &b)
	}
	return z
}

// canonical sets z to the one value of x that is below p.
//
//go:noescape
func canonical(z, x *Element)

// Bytes writes each lane's one value below p.
func (z *Element) Bytes() (b [Lanes][32]byte) {
	var l Element
	canonical(&l, z)
	for lane := range b {
		binary.LittleEndian.PutUint64(b[lane][0:], l[0][lane]|l[1][lane]<<51)
		binary.LittleEndian.PutUint64(b[lane][8:], l[1][lane]>>13|l[2][lane]<<38)
		binary.LittleEndian.PutUint64(b[lane][16:], l[2][lane]>>26|l[3][lane]<<25)
		binary.LittleEndian.PutUint64(b[lane][24:], l[3][lane]>>39|l[4][lane]<<12)
	}
	return b
}

// Zeros tells which lanes are 0 modulo p.
func (z *Element) Zeros() (m Mask) {
	var l Element
	canonical(&l, z)
	for lane := range Lanes {
		if l[0][lane]|l[1][lane]|l[2][lane]|l[3][lane]|l[4][lane] == 0 {
			m |= 1 << lane
		}
	}
	return m
}

// Odds tells which lanes are odd, once they are below p.
func (z *Element) Odds() (m Mask) {
	var l Element
	canonical(&l, z)
	for lane := range Lanes {
		m |= Mask(l[0][lane]&1) << lane
	}
	return m
}

// Take copies the masked lanes of x.
func (z *Element) Take(x *Element, m Mask) {
	for lane := range Lanes {
		if m.Has(lane) {
			for i := range z {
				z[i][lane] = x[i][lane]
			}
		}
	}
}

// Negate changes the sign of the masked lanes.
func (z *Element) Negate(m Mask) {
	var negated Element
	Sub(&negated, &negated, z)
	z.Take(&negated, m)
}

//go:noescape
func squareEach(all *Element, count, times int)

// Pow58 raises each of one to three to (p-5)/8, which is 2^252-3. Three take little longer than one.
func Pow58(all []Element) {
	type batch [3]Element
	var base batch
	copy(base[:], all)
	// join appends the exponent bits of low to those of high.
	join := func(high *batch, bits int, low *batch) {
		squareEach(&high[:len(all)][0], len(all), bits)
		for i := range all {
			Mul(&high[i], &high[i], &low[i])
		}
	}
	ones := base
	redouble := func(bits int) {
		low := ones
		join(&ones, bits, &low)
	}
	redouble(1)
	redouble(2)
	join(&ones, 1, &base)
	redouble(5)
	ten := ones
	redouble(10)
	redouble(20)
	join(&ones, 10, &ten)
	fifty := ones
	redouble(50)
	redouble(100)
	join(&ones, 50, &fifty)
	join(&ones, 2, &base)
	copy(all, ones[:])
}

// Invert sets z to 1/z, which is z^(8·(p-5)/8 + 3). Zero stays zero.
func (z *Element) Invert() {
	power := [...]Element{*z}
	Pow58(power[:])
	Square(&power[0], &power[0])
	Square(&power[0], &power[0])
	Mul(&power[0], &power[0], z)
	Square(&power[0], &power[0])
	Mul(z, &power[0], z)
}
