// Package words writes numbers for people, in the commands' text and on the pages.
package words

import (
	"math"
	"strconv"
)

// A Number is a count, or a mean of counts.
type Number interface {
	~int | ~uint32 | ~uint64 | ~float64
}

// Commas writes a number that is not negative, rounded, as 1,234,567.
func Commas[N Number](n N) string {
	whole := uint64(n)
	if _, fraction := math.Modf(float64(n)); fraction >= 0.5 {
		whole++
	}
	digits := strconv.FormatUint(whole, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Counted writes "1 node" or "1,000 nodes".
func Counted[N Number](n N, thing string) string {
	count := Commas(n)
	if count != "1" {
		thing += "s"
	}
	return count + " " + thing
}
