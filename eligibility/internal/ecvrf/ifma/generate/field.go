package main

import "fmt"

const (
	limbs      = 5
	columns    = 2 * limbs
	limbBits   = 51
	vectorSize = 64
)

// The registers of a product: its factors, and its columns.
const (
	firstX, firstY = 0, 5
	firstLow       = 10
	bias           = 28
	mask, nineteen = "Z30", "Z31"
)

func reg(n int) string { return fmt.Sprint("Z", n) }

// A place is where an element is: so many elements from the address in a register.
type place struct {
	base  string
	index int
}

func (p place) limb(i int) string { return fmt.Sprintf("%d(%s)", (p.index*limbs+i)*vectorSize, p.base) }

func (w *writer) load(first int, from place) {
	for i := range limbs {
		w.op("VMOVDQU64", from.limb(i), reg(first+i))
	}
}

// store leaves the low registers as they are. Only combine may read a product that is stored so.
func (w *writer) store(to place) {
	for i := range limbs {
		w.op("VMOVDQU64", reg(firstLow+i), to.limb(i))
	}
}

// carry stores the low registers, of any 64 bits, as limbs below 2^51 + 19·2^13.
func (w *writer) carry(to place) {
	for i := range limbs {
		w.op("VPSRLQ", fmt.Sprint("$", limbBits), reg(firstLow+i), reg(firstX+i))
		w.op("VPANDQ", mask, reg(firstLow+i), reg(firstLow+i))
	}
	w.op("VPMADD52LUQ", nineteen, reg(firstX+limbs-1), reg(firstLow))
	for i := range limbs {
		if i > 0 {
			w.op("VPADDQ", reg(firstX+i-1), reg(firstLow+i), reg(firstLow+i))
		}
		w.op("VMOVDQU64", reg(firstLow+i), to.limb(i))
	}
}

// combine sets z to the sum of up to three, less that of up to two. They need not have been
// carried: limbs below 2^60.5 leave room for 2^11·p, which is added first and exceeds any two.
func (w *writer) combine(z place, plus []place, minus ...place) {
	w.load(firstLow, plus[0])
	for i := range limbs {
		low := reg(firstLow + i)
		for _, p := range plus[1:] {
			w.op("VPADDQ", p.limb(i), low, low)
		}
		if len(minus) > 0 {
			w.op("VPADDQ", reg(bias+min(i, 1)), low, low)
		}
		for _, m := range minus {
			w.op("VPSUBQ", m.limb(i), low, low)
		}
	}
	w.carry(z)
}

func (w *writer) add(z, x, y place) { w.combine(z, []place{x, y}) }
func (w *writer) sub(z, x, y place) { w.combine(z, []place{x}, y) }

// prepareSub must come before any subtraction.
func (w *writer) prepareSub() { w.multipleOfP(bias, 1<<11) }

// multipleOfP puts the lowest limb of times·p in one register, and its other limbs in the next.
func (w *writer) multipleOfP(first int, times uint64) (limb func(int) string) {
	w.constant(reg(first), times*(1<<limbBits-19))
	w.constant(reg(first+1), times*(1<<limbBits-1))
	return func(i int) string { return reg(first + min(i, 1)) }
}

// canonical sets z to the one value of x that is below p, in limbs of 51 bits.
func (w *writer) canonical(z, x place) {
	over, top, shift := reg(firstX), reg(firstLow+limbs-1), fmt.Sprint("$", limbBits)
	w.load(firstLow, x)
	w.op("VPSRLQ", shift, top, over)
	w.op("VPANDQ", mask, top, top)
	w.op("VPMADD52LUQ", nineteen, over, reg(firstLow))
	// The number is now below 2p, so it is at least p just if adding 19 reaches 2^255.
	w.op("VMOVDQA64", nineteen, over)
	for i := range limbs {
		w.op("VPADDQ", reg(firstLow+i), over, over)
		w.op("VPSRLQ", shift, over, over)
	}
	w.op("VPMULLQ", nineteen, over, over)
	for i := range limbs {
		w.op("VPADDQ", reg(firstLow+i), over, over)
		w.op("VPANDQ", mask, over, reg(firstLow+i))
		w.op("VPSRLQ", shift, over, over)
	}
	w.store(z)
}

func column(i int) string { return reg(firstLow + i) }

func (w *writer) clearColumns() {
	for i := range columns {
		w.op("VPXORQ", column(i), column(i), column(i))
	}
}

func (w *writer) doubleColumns(first, last int) {
	for i := first; i <= last; i++ {
		w.op("VPADDQ", column(i), column(i), column(i))
	}
}

// A term is the product of two limbs, which are in these registers. It belongs in a column.
type term struct{ column, x, y int }

// addHighs puts the bits from 52 up in the next column. They count twice there, as a limb has 51.
func (w *writer) addHighs(terms []term) {
	for _, t := range terms {
		w.op("VPMADD52HUQ", reg(t.x), reg(t.y), column(t.column+1))
	}
}

func (w *writer) addLows(terms []term) {
	for _, t := range terms {
		w.op("VPMADD52LUQ", reg(t.x), reg(t.y), column(t.column))
	}
}

func (w *writer) mul(z, x, y place) {
	w.product(x, y)
	w.carry(z)
}

func (w *writer) square(z, x place) {
	w.squared(x)
	w.carry(z)
}

// squareEach squares BX elements from AX on, CX times over. A squaring waits for the one before,
// so the elements take turns.
func (w *writer) squareEach() {
	w.repeat("again", "CX", func() {
		w.op("MOVQ", "AX", "SI")
		w.op("MOVQ", "BX", "DI")
		w.repeat("next", "DI", func() {
			w.square(place{"SI", 0}, place{"SI", 0})
			w.op("ADDQ", fmt.Sprint("$", limbs*vectorSize), "SI")
		})
	})
}

// product and squared leave their results in the low registers. They add first what counts most
// often, so that doubling a column serves all its terms.
func (w *writer) product(x, y place) {
	var terms []term
	for i := range limbs {
		for j := range limbs {
			terms = append(terms, term{i + j, firstX + i, firstY + j})
		}
	}
	w.load(firstX, x)
	w.load(firstY, y)
	w.clearColumns()
	w.addHighs(terms)
	w.doubleColumns(1, columns-1)
	w.addLows(terms)
	w.fold()
}

func (w *writer) squared(x place) {
	var once, twice []term
	for i := range limbs {
		once = append(once, term{2 * i, firstX + i, firstX + i})
		for j := i + 1; j < limbs; j++ {
			twice = append(twice, term{i + j, firstX + i, firstX + j})
		}
	}
	w.load(firstX, x)
	w.clearColumns()
	w.addHighs(twice)
	w.doubleColumns(2, columns-2)
	w.addHighs(once)
	w.addLows(twice)
	w.doubleColumns(1, columns-1)
	w.addLows(once)
	w.fold()
}

// fold takes the high columns into the low. Each has at most five low halves below 2^52, and twice
// five high ones. So a column is below 15·2^52, and with 19 of another below 2^60.3.
func (w *writer) fold() {
	for i := range limbs {
		over := column(i + limbs)
		w.op("VPMULLQ", nineteen, over, over)
		w.op("VPADDQ", over, column(i), column(i))
	}
}
