package main

import "fmt"

// The registers of SHA-512: its eight working words, the last sixteen of the schedule, and three to spare.
const (
	stateWords, blockWords, rounds = 8, 16, 80
	firstState, firstSchedule      = 0, stateWords
	spare0, spare1, spare2         = "Z24", "Z25", "Z26"
)

// These are truth tables for VPTERNLOGQ.
const parity, choice, majority = "$0x96", "$0xca", "$0xe8"

// compress adds the block at BX to the state at AX, with the round constants at CX: FIPS 180-4, 6.4.2.
func (w *writer) compress() {
	word := func(base string, i int) string { return fmt.Sprintf("%d(%s)", i*vectorSize, base) }
	for i := range stateWords {
		w.op("VMOVDQU64", word("AX", i), reg(firstState+i))
	}
	for i := range blockWords {
		w.op("VMOVDQU64", word("BX", i), reg(firstSchedule+i))
	}
	w.op("MOVQ", fmt.Sprint("$", rounds/blockWords), "DI")
	w.repeat("again", "DI", func() {
		for t := range blockWords {
			w.round(t)
			w.extendSchedule(t)
		}
		w.op("ADDQ", fmt.Sprint("$", 8*blockWords), "CX")
	})
	for i := range stateWords {
		w.op("VPADDQ", word("AX", i), reg(firstState+i), reg(firstState+i))
		w.op("VMOVDQU64", reg(firstState+i), word("AX", i))
	}
}

// round moves no word: each register takes the next letter instead.
func (w *writer) round(t int) {
	letter := func(l rune) string { return reg(firstState + (int(l-'a')+blockWords-t)%stateWords) }
	sum := letter('h')
	addLogic := func(table string, x, y, z rune) {
		w.op("VMOVDQA64", letter(x), spare0)
		w.op("VPTERNLOGQ", table, letter(z), letter(y), spare0)
		w.op("VPADDQ", spare0, sum, sum)
	}
	w.op("VPADDQ.BCST", fmt.Sprintf("%d(CX)", 8*t), sum, sum)
	w.op("VPADDQ", reg(firstSchedule+t), sum, sum)
	addLogic(choice, 'e', 'f', 'g')
	w.addSigma(sum, letter('e'), 14, 18, "VPRORQ", 41)
	w.op("VPADDQ", sum, letter('d'), letter('d'))
	addLogic(majority, 'a', 'b', 'c')
	w.addSigma(sum, letter('a'), 28, 34, "VPRORQ", 39)
}

// extendSchedule puts word t+16 in the place of word t.
func (w *writer) extendSchedule(t int) {
	later := func(by int) string { return reg(firstSchedule + (t+by)%blockWords) }
	w.addSigma(later(0), later(1), 1, 8, "VPSRLQ", 7)
	w.op("VPADDQ", later(9), later(0), later(0))
	w.addSigma(later(0), later(14), 19, 61, "VPSRLQ", 6)
}

// addSigma adds the exclusive or of x rotated twice, and moved a third time by lastOp.
func (w *writer) addSigma(sum, x string, first, second int, lastOp string, last int) {
	w.op("VPRORQ", fmt.Sprint("$", first), x, spare0)
	w.op("VPRORQ", fmt.Sprint("$", second), x, spare1)
	w.op(lastOp, fmt.Sprint("$", last), x, spare2)
	w.op("VPTERNLOGQ", parity, spare2, spare1, spare0)
	w.op("VPADDQ", spare0, sum, sum)
}
