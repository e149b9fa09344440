package report

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
)

// A symbol is a colour with a shape of its own. It names a class in report.css and a
// drawing in parts.html.
type symbol string

const (
	dot      symbol = "dot"      // blue
	square   symbol = "square"   // orange
	diamond  symbol = "diamond"  // ink
	ring     symbol = "ring"     // ink, hollow
	cross    symbol = "cross"    // red
	triangle symbol = "triangle" // red
	speck    symbol = "speck"    // grey: one of the crowd
	scratch  symbol = "scratch"  // a grey cross
	lowBar   symbol = "low-bar"  // grey
	topBar   symbol = "top-bar"  // red, and stacked on another
	solid    symbol = "solid"    // a line
	pale     symbol = "pale"     // a pale, wide line
	dashes   symbol = "dashes"   // a level to compare with
)

// A key is one entry of a legend.
type key struct {
	Symbol  symbol
	Meaning string
}

// used keeps the keys whose symbols are drawn.
func used(drawn map[symbol]bool, keys ...key) []key {
	return slices.DeleteFunc(keys, func(k key) bool { return !drawn[k.Symbol] })
}

// A plot is a chart with two axes.
type plot struct {
	// Description stands for the picture, for those who cannot see it.
	Description string
	X, Y        axis
	Legend      []key
	Levels      []level
	Bars        []bar
	Lines       []line
	Marks       []mark
	Labels      []label
}

type point struct{ x, y float64 }

type level struct {
	Y     percent
	Label string
}

type bar struct {
	Symbol              symbol
	X, Y, Width, Height percent
	Title               string
}

type line struct {
	Symbol symbol
	Pale   bool
	// Points are in a box of 100 by 100.
	Points string
}

type mark struct {
	Symbol symbol
	X, Y   percent
	Title  string
}

type label struct {
	X, Y percent
	Text string
}

// Crowded is whether marks of full size would hide each other.
func (p *plot) Crowded() bool { return len(p.Marks) > 150 }

func (p *plot) at(v point) (x, y percent) { return p.X.place(v.x), 100 - p.Y.place(v.y) }

func (p *plot) level(y float64, text string) {
	p.Levels = append(p.Levels, level{100 - p.Y.place(y), text})
}

func (p *plot) mark(s symbol, v point, title string) {
	x, y := p.at(v)
	p.Marks = append(p.Marks, mark{s, x, y, title})
}

func (p *plot) label(v point, text string) {
	x, y := p.at(v)
	p.Labels = append(p.Labels, label{x, y, text})
}

// bar fills the box between its lower left and upper right corners.
func (p *plot) bar(s symbol, from, to point, title string) {
	left, bottom := p.at(from)
	right, top := p.at(to)
	p.Bars = append(p.Bars, bar{s, left, top, right - left, bottom - top, title})
}

// line leaves out the points that are too close to the one before to be seen.
func (p *plot) line(s symbol, isPale bool, points []point) {
	const visible = 0.3
	var text []byte
	var lastX, lastY percent
	for i, v := range points {
		x, y := p.at(v)
		if i == 0 || i == len(points)-1 || max(x-lastX, lastX-x, y-lastY, lastY-y) >= visible {
			text, lastX, lastY = fmt.Appendf(text, "%.2f,%.2f ", float64(x), float64(y)), x, y
		}
	}
	p.Lines = append(p.Lines, line{s, isPale, string(text)})
}

// A cost sets the multicasts that were made beside those of everyone speaking.
type cost struct {
	Made, IfEveryone string
	Share            percent
}

func costOf(made, ifEveryone float64) cost {
	return cost{words.Commas(made), words.Commas(ifEveryone), percent(100 * made / max(ifEveryone, made, 1))}
}
