package words

import (
	"math"
	"testing"
)

func TestNumbers(t *testing.T) {
	for _, c := range [][2]string{
		{Commas(0), "0"},
		{Commas(999), "999"},
		{Commas(999.5), "1,000"},
		{Commas(100_000.49), "100,000"},
		{Commas(uint64(math.MaxUint64)), "18,446,744,073,709,551,615"},
		{Counted(0, "node"), "0 nodes"},
		{Counted(1.2, "node"), "1 node"},
		{Counted(1001, "node"), "1,001 nodes"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
