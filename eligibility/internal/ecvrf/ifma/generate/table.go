package main

import "fmt"

// A table keeps each lane's addend in a row of its own, so that a lane reads only the entry that it names.
const (
	lanes    = 8
	rowWords = 4 * limbs
	rowSize  = 8 * rowWords
)

// rowOf has the address of each lane's row.
var rowOf = [lanes]string{"SI", "DI", "R8", "R9", "R10", "R11", "R12", "R13"}

// gather puts so many words of the rows in the registers from 0 on, four at a time.
func (w *writer) gather(words int) {
	const spare = rowWords
	for first := 0; first < words; first += 4 {
		// The shuffles below leave the lanes in order if they are paired so.
		for i, lane := range [...]int{0, 1, 4, 5} {
			w.op("VMOVDQU64", fmt.Sprintf("%d(%s)", 8*first, rowOf[lane]), fmt.Sprint("Y", first+i))
			w.op("VINSERTI64X4", "$1", fmt.Sprintf("%d(%s)", 8*first, rowOf[lane+2]), reg(first+i), reg(first+i))
		}
		for i := 0; i < 4; i += 2 {
			w.op("VPUNPCKLQDQ", reg(first+i+1), reg(first+i), reg(spare+i))
			w.op("VPUNPCKHQDQ", reg(first+i+1), reg(first+i), reg(spare+i+1))
		}
		for i := range 4 {
			w.op("VSHUFI64X2", [...]string{"$0x88", "$0xdd"}[i/2], reg(spare+2+i%2), reg(spare+i%2), reg(first+i))
		}
	}
}

func (w *writer) storeSelected(words int) {
	for i := range words {
		w.op("VMOVDQU64", reg(i), plus.limb(i))
	}
}

// scatter writes the addend at BX to the eight rows at AX.
func (w *writer) scatter() {
	from := place{"BX", 0}
	for word := 0; word < rowWords; word += 2 {
		w.op("VMOVDQU64", from.limb(word), reg(2))
		w.op("VPUNPCKLQDQ", from.limb(word+1), reg(2), reg(0))
		w.op("VPUNPCKHQDQ", from.limb(word+1), reg(2), reg(1))
		for lane := range lanes {
			w.op("VEXTRACTI64X2", fmt.Sprint("$", lane/2), reg(lane%2), fmt.Sprintf("%d(AX)", lane*rowSize+8*word))
		}
	}
}

// chooseFixed gives each lane the row that its byte names, but for Z.
func (w *writer) chooseFixed() {
	for lane, row := range rowOf {
		w.op("MOVBQZX", fmt.Sprintf("%d(CX)", lane), row)
		w.op("IMUL3Q", fmt.Sprint("$", rowSize), row, row)
		w.op("ADDQ", "BX", row)
	}
	w.gather(3 * limbs)
	w.storeSelected(3 * limbs)
}

// choose gives each lane its row of the entry that its digit names, negated if the digit is negative.
func (w *writer) choose() {
	for lane, row := range rowOf {
		w.op("MOVBQSX", fmt.Sprintf("%d(CX)", lane), "DX")
		w.op("MOVQ", "DX", row)
		w.op("NEGQ", row)
		w.op("CMOVQLT", "DX", row)
		w.op("IMUL3Q", fmt.Sprint("$", lanes*rowSize), row, row)
		w.op("LEAQ", fmt.Sprintf("%d(BX)(%s*1)", lane*rowSize, row), row)
	}
	w.gather(rowWords)
	spare := reg(rowWords)
	w.op("VPMOVSXBQ", "(CX)", spare)
	w.op("VPMOVQ2M", spare, "K1")
	// An entry's limbs have been carried, so 2p less one of them is below 2^52 and not negative.
	twoP := w.multipleOfP(rowWords+1, 2)
	for i := range limbs {
		sum, difference, product := reg(i), reg(limbs+i), reg(2*limbs+i)
		w.op("VMOVDQA64", sum, spare)
		w.op("VMOVDQA64", difference, "K1", sum)
		w.op("VMOVDQA64", spare, "K1", difference)
		w.op("VPSUBQ", product, twoP(i), "K1", product)
	}
	w.storeSelected(rowWords)
}
