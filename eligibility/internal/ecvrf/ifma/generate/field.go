package main

import (
	"bytes"
	"fmt"
	"strings"
)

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
	mask, nineteen = "Z30", "Z31"
)

func reg(n int) string { return fmt.Sprint("Z", n) }

// A place is where an element is: so many elements from the address in a register.
type place struct {
	base  string
	index int
}

func (p place) limb(i int) string { return fmt.Sprintf("%d(%s)", (p.index*limbs+i)*vectorSize, p.base) }

type writer struct{ bytes.Buffer }

func (w *writer) op(name string, operands ...string) {
	fmt.Fprintf(w, "\t%s\n", strings.TrimSpace(name+" "+strings.Join(operands, ", ")))
}

func (w *writer) constant(register string, value uint64) {
	w.op("MOVQ", fmt.Sprintf("$%#x", value), "DX")
	w.op("VPBROADCASTQ", "DX", register)
}

// function puts the arguments, each of one word, in AX, BX and CX.
func (w *writer) function(name string, arguments []string, body func()) {
	fmt.Fprintf(w, "\nTEXT ·%s(SB), NOSPLIT, $0-%d\n", name, 8*len(arguments))
	for i, argument := range arguments {
		w.op("MOVQ", fmt.Sprintf("%s+%d(FP)", argument, 8*i), []string{"AX", "BX", "CX"}[i])
	}
	w.constant(mask, 1<<limbBits-1)
	w.constant(nineteen, 19)
	body()
	w.op("VZEROUPPER")
	w.op("RET")
}

func (w *writer) load(first int, from place) {
	for i := range limbs {
		w.op("VMOVDQU64", from.limb(i), reg(first+i))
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

func (w *writer) add(z, x, y place) {
	w.load(firstLow, x)
	for i := range limbs {
		w.op("VPADDQ", y.limb(i), reg(firstLow+i), reg(firstLow+i))
	}
	w.carry(z)
}

// multipleOfP puts the lowest limb of times·p in one register, and its other limbs in the next.
func (w *writer) multipleOfP(first int, times uint64) (limb func(int) string) {
	w.constant(reg(first), times*(1<<limbBits-19))
	w.constant(reg(first+1), times*(1<<limbBits-1))
	return func(i int) string { return reg(first + min(i, 1)) }
}

// sub adds 4p first, whose limbs are above any of y.
func (w *writer) sub(z, x, y place) {
	fourP := w.multipleOfP(firstY, 4)
	for i := range limbs {
		w.op("VPADDQ", x.limb(i), fourP(i), reg(firstLow+i))
		w.op("VPSUBQ", y.limb(i), reg(firstLow+i), reg(firstLow+i))
	}
	w.carry(z)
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

// mul and square add first what counts most often, so that doubling a column serves all its terms.
func (w *writer) mul(z, x, y place) {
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
	w.reduce(z)
}

func (w *writer) square(z, x place) {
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
	w.reduce(z)
}

// reduce folds the columns. Each has at most five low halves below 2^52, and twice five high
// ones. So a column is below 2^56, and with 19 of another below 2^61.
func (w *writer) reduce(z place) {
	for i := range limbs {
		over := column(i + limbs)
		w.op("VPMULLQ", nineteen, over, over)
		w.op("VPADDQ", over, column(i), column(i))
	}
	w.carry(z)
}
