package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/keys"
)

// A grid gives each of many things a cell, row by row. Cells are ten units wide.
type grid struct{ count, columns int }

// crowdGrid is somewhat wider than high. A handful of nodes stand in one row.
func crowdGrid(count int) grid {
	if count <= 8 {
		return grid{count, 8}
	}
	return grid{count, max(12, int(math.Ceil(math.Sqrt(1.6*float64(count)))))}
}

func (g grid) ViewBox() string {
	return fmt.Sprintf("-5 -5 %d %d", 10*g.columns, 10*((g.count+g.columns-1)/g.columns))
}

// A layer is one path with a symbol in each of some cells. An element for each would
// make a page of a million elements.
type layer struct {
	Symbol symbol
	Path   string
}

// outlines start at a cell's centre. A line of no length shows as its round or square cap.
var outlines = map[symbol]string{
	dot: "h0", square: "h0", speck: "h0",
	diamond: "m0-4 4 4-4 4-4-4z", triangle: "m0-4 4 8h-8z", ring: "m-3 0a3 3 0 106 0a3 3 0 10-6 0",
	cross: "m-3-3 6 6m0-6-6 6", scratch: "m-2-2 4 4m0-4-4 4",
}

// layers draws squares first, so that a node with a square and a dot shows both.
func layers[Cell int | keys.Index](g grid, cells map[symbol][]Cell) []layer {
	var all []layer
	for _, s := range []symbol{speck, scratch, square, dot, diamond, ring, triangle, cross} {
		var path []byte
		for _, cell := range slices.Compact(slices.Sorted(slices.Values(cells[s]))) {
			path = fmt.Appendf(path, "M%d %d%s", int(cell)%g.columns*10, int(cell)/g.columns*10, outlines[s])
		}
		if path != nil {
			all = append(all, layer{s, string(path)})
		}
	}
	return all
}
