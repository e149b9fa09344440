//go:build !purego

package ifma

import (
	"encoding/binary"

	"golang.org/x/sys/cpu"
)

// Available reports whether the processor and the system have the instructions. If not, nothing
// else here may be called.
func Available() bool { return cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512IFMA }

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

// reduced gives a lane's one value below p.
func (z *Element) reduced(lane int) (l [5]uint64) {
	// After one pass the number is below 2p, so it is at least p just if adding 19 reaches 2^255.
	over := z[4][lane] >> limbBits
	l = [5]uint64{z[0][lane] + 19*over, z[1][lane], z[2][lane], z[3][lane], z[4][lane] & limbMask}
	over = 19
	for _, limb := range l {
		over = (limb + over) >> limbBits
	}
	over *= 19
	for i, limb := range l {
		l[i], over = (limb+over)&limbMask, (limb+over)>>limbBits
	}
	return l
}

// Bytes writes a lane's one value below p.
func (z *Element) Bytes(lane int) (b [32]byte) {
	l := z.reduced(lane)
	binary.LittleEndian.PutUint64(b[0:], l[0]|l[1]<<51)
	binary.LittleEndian.PutUint64(b[8:], l[1]>>13|l[2]<<38)
	binary.LittleEndian.PutUint64(b[16:], l[2]>>26|l[3]<<25)
	binary.LittleEndian.PutUint64(b[24:], l[3]>>39|l[4]<<12)
	return b
}

// Zeros tells which lanes are 0 modulo p.
func (z *Element) Zeros() (m Mask) {
	for lane := range Lanes {
		if l := z.reduced(lane); l[0]|l[1]|l[2]|l[3]|l[4] == 0 {
			m |= 1 << lane
		}
	}
	return m
}

// Odds tells which lanes are odd, once they are below p.
func (z *Element) Odds() (m Mask) {
	for lane := range Lanes {
		m |= Mask(z.reduced(lane)[0]&1) << lane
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

// Pow58 raises each of up to three to (p-5)/8, which is 2^252-3. A squaring waits for the one before,
// so they take turns.
func Pow58(all []Element) {
	type batch [3]Element
	var base batch
	copy(base[:], all)
	// join appends the exponent bits of low to those of high.
	join := func(high *batch, bits int, low *batch) {
		for range bits {
			for i := range all {
				Square(&high[i], &high[i])
			}
		}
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
