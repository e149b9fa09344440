package main

import (
	"bytes"
	"fmt"
	"strings"
)

const (
	limbs      = 5
	limbBits   = 51
	vectorSize = 64
)

// The registers of a product: its factors, and the low and high halves of its columns.
const (
	firstX, firstY      = 0, 5
	firstLow, firstHigh = 10, 19
	mask, nineteen      = "Z30", "Z31"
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

func (w *writer) clearColumns() {
	for r := firstLow; r < firstHigh+2*limbs-1; r++ {
		w.op("VPXORQ", reg(r), reg(r), reg(r))
	}
}

func (w *writer) accumulate(column, x, y int) {
	w.op("VPMADD52LUQ", reg(x), reg(y), reg(firstLow+column))
	w.op("VPMADD52HUQ", reg(x), reg(y), reg(firstHigh+column))
}

func (w *writer) mul(z, x, y place) {
	w.load(firstX, x)
	w.load(firstY, y)
	w.clearColumns()
	for i := range limbs {
		for j := range limbs {
			w.accumulate(i+j, firstX+i, firstY+j)
		}
	}
	w.reduce(z)
}

func (w *writer) square(z, x place) {
	w.load(firstX, x)
	w.clearColumns()
	for i := range limbs {
		for j := i + 1; j < limbs; j++ {
			w.accumulate(i+j, firstX+i, firstX+j)
		}
	}
	for column := 1; column < 2*limbs-2; column++ {
		for _, r := range []string{reg(firstLow + column), reg(firstHigh + column)} {
			w.op("VPADDQ", r, r, r)
		}
	}
	for i := range limbs {
		w.accumulate(2*i, firstX+i, firstX+i)
	}
	w.reduce(z)
}

// reduce folds the columns. A half has at most five terms below 2^52, and a high half counts twice in
// the next column, as a limb has 51 bits. So a column is below 2^56, and with 19 of another below 2^61.
func (w *writer) reduce(z place) {
	const top = 2*limbs - 1
	column := func(i int) string {
		if i == top {
			return reg(firstHigh + top - 1)
		}
		return reg(firstLow + i)
	}
	for i := 1; i <= top; i++ {
		high := reg(firstHigh + i - 1)
		if w.op("VPADDQ", high, high, high); i < top {
			w.op("VPADDQ", high, column(i), column(i))
		}
	}
	for i := range limbs {
		over, twice, sixteen := column(i+limbs), reg(firstX+i), reg(firstY+i)
		w.op("VPSLLQ", "$4", over, sixteen)
		w.op("VPADDQ", over, over, twice)
		w.op("VPADDQ", over, column(i), column(i))
		w.op("VPADDQ", twice, sixteen, sixteen)
		w.op("VPADDQ", sixteen, column(i), column(i))
	}
	w.carry(z)
}
