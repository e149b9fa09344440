package ecvrf

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/oasisprotocol/curve25519-voi/curve"
)

const (
	// pieceBits splits a scalar so that a challenge, with its carry, is four
	// pieces and any scalar is eight.
	pieceBits       = 33
	challengePieces = 4
	scalarPieces    = 8

	// A window of w bits needs 2^(w-2) multiples, and adds once in w+1 bits.
	pointWindow    = 5
	pointMultiples = 1 << (pointWindow - 2)
	baseWindow     = 8
)

// digits are a scalar in non-adjacent form, lowest first: each is zero or odd.
type digits [scalarPieces * pieceBits]int8

// recode reads a little-endian scalar of at most 32 bytes.
func recode(scalar []byte, window int) (d digits) {
	var padded [48]byte
	copy(padded[:], scalar)
	for bit, carry := 0, uint64(0); bit <= 8*len(scalar); {
		word := binary.LittleEndian.Uint64(padded[bit/8:]) >> (bit % 8)
		// Bits that equal the carry give zero digits, and pass it on.
		run := bits.TrailingZeros32(uint32(word ^ -carry))
		if bit += run; run == 32 {
			continue
		}
		value := word>>run&(1<<window-1) + carry
		carry = value >> (window - 1)
		d[bit] = int8(value - carry<<window)
		bit += window
	}
	return d
}

// A table holds the odd multiples P, 3P, 5P… of a point. With no z, each has z = 1.
type table struct {
	addends []addend
	z       []element
}

// fill computes as many multiples of p as t has room for.
func (t table) fill(p point) {
	twice := p
	twice.double()
	step := twice.addend()
	for i := range t.addends {
		if i > 0 {
			p.add(&step, &twice.z, false)
		}
		t.addends[i], t.z[i] = p.addend(), p.z
	}
}

// pieceTables returns the tables of P, 2^pieceBits·P, 2^(2·pieceBits)·P and so
// on. With them, each piece of a scalar shares one short run of doublings.
func pieceTables(p point, pieces, window int) []table {
	size := 1 << (window - 2)
	addends, z := make([]addend, pieces*size), make([]element, pieces*size)
	tables := make([]table, pieces)
	for i := range tables {
		for range min(i, 1) * pieceBits {
			p.double()
		}
		tables[i].addends = addends[i*size:][:size]
		table{tables[i].addends, z[i*size:]}.fill(p)
	}
	invertAll(z)
	for i, a := range addends {
		addends[i] = addend{product(a.yPlusX, z[i]), product(a.yMinusX, z[i]), product(a.t2d, z[i])}
	}
	return tables
}

// baseTables are constants: 48 KiB, computed on first use.
var baseTables = sync.OnceValue(func() []table {
	base, _ := decodePoint(*curve.ED25519_BASEPOINT_COMPRESSED)
	return pieceTables(base, scalarPieces, baseWindow)
})

// A term is a scalar times a point.
type term struct {
	digits []int8
	table
}

// sumOf adds up the terms, whose scalars all have the same number of digits.
func sumOf(terms ...term) point {
	p, started := identity, false
	for bit := len(terms[0].digits) - 1; bit >= 0; bit-- {
		if started {
			p.double()
		}
		for i := range terms {
			t := &terms[i]
			digit := t.digits[bit]
			if digit == 0 {
				continue
			}
			at := max(digit, -digit) / 2
			var z *element
			if t.z != nil {
				z = &t.z[at]
			}
			p.add(&t.addends[at], z, digit < 0)
			started = true
		}
	}
	return p
}

// A scratch is room on the stack for the table of a point that is used once.
type scratch struct {
	addends [pointMultiples]addend
	z       [pointMultiples]element
}

func (s *scratch) tableOf(p point) table {
	t := table{s.addends[:], s.z[:]}
	t.fill(p)
	return t
}

// combine returns s·P + c·Q.
func combine(s *digits, p point, c *digits, q point) point {
	var forP, forQ scratch
	return sumOf(term{s[:], forP.tableOf(p)}, term{c[:], forQ.tableOf(q)})
}

// combineWithBase returns s·B + c·Q, for a challenge c.
func combineWithBase(s, c *digits, q point) point {
	const half = challengePieces * pieceBits
	var forQ scratch
	base := baseTables()
	return sumOf(term{s[:half], base[0]}, term{s[half:], base[challengePieces]}, term{c[:half], forQ.tableOf(q)})
}

// combineTables is combineWithBase for a Q whose pieceTables are at hand.
func combineTables(s, c *digits, q []table) point {
	terms := make([]term, 0, scalarPieces+challengePieces)
	for i, t := range baseTables() {
		terms = append(terms, term{s[i*pieceBits:][:pieceBits], t})
	}
	for i, t := range q {
		terms = append(terms, term{c[i*pieceBits:][:pieceBits], t})
	}
	return sumOf(terms...)
}
