package main

import (
	"bytes"
	"fmt"
	"strings"
)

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

// repeat counts the register down to zero, from at least one.
func (w *writer) repeat(label, counter string, body func()) {
	w.WriteString(label + ":\n")
	body()
	w.op("DECQ", counter)
	w.op("JNZ", label)
}
