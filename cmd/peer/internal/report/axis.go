package report

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
)

// A percent is a place in a plot. Percentages let a plot stretch while its text does not.
type percent float64

func (p percent) String() string { return decimal(float64(p), 2) + "%" }

// An axis maps values to places. One that is not logarithmic starts at zero.
type axis struct {
	Title     string
	Ticks     []tick
	low, high float64
	log       bool
}

type tick struct {
	At    percent
	Label string
}

// Down is the tick's place on a vertical axis.
func (t tick) Down() percent { return 100 - t.At }

func (a axis) place(v float64) percent {
	if a.log {
		return percent(100 * math.Log(max(v, a.low)/a.low) / math.Log(a.high/a.low))
	}
	return percent(100 * (v - a.low) / (a.high - a.low))
}

// maxIntervals is what fits under a plot on a phone.
const maxIntervals = 5

// roundStep is the least of 1, 2, 5, 10 and so on, times unit, that covers span.
func roundStep(span, unit float64) float64 {
	for ; ; unit *= 10 {
		for _, step := range []float64{unit, 2 * unit, 5 * unit} {
			if step*maxIntervals >= span {
				return step
			}
		}
	}
}

// linearAxis reaches at least top, and its ticks are multiples of unit.
func linearAxis(title string, top, unit float64) axis {
	step := roundStep(top, unit)
	intervals := max(1, math.Ceil(top/step))
	a := axis{Title: title, high: intervals * step}
	for i := 0.0; i <= intervals; i++ {
		a.Ticks = append(a.Ticks, tick{a.place(i * step), brief(i * step)})
	}
	return a
}

// indexAxis gives a slot of equal width to each of count things, numbered from first.
func indexAxis(title string, first, count int) axis {
	a := axis{Title: title, low: float64(first) - 0.5, high: float64(first+max(count, 1)) - 0.5}
	step := int(roundStep(float64(count-1), 1))
	for i := (first + step - 1) / step * step; i < first+count; i += step {
		a.Ticks = append(a.Ticks, tick{a.place(float64(i)), brief(float64(i))})
	}
	return a
}

// logAxis spans whole powers of ten, from 1 at the least.
func logAxis(title string, least, most float64) axis {
	a := axis{Title: title + " (log scale)", low: 1, log: true}
	for a.low*10 <= least {
		a.low *= 10
	}
	for a.high = a.low * 10; a.high < most; {
		a.high *= 10
	}
	for v := a.low; v <= a.high; v *= 10 {
		a.Ticks = append(a.Ticks, tick{a.place(v), strings.Replace(brief(v), ",000", "k", 1)})
	}
	return a
}

// timeAxis also returns the unit that it counts in.
func timeAxis(title string, span time.Duration) (axis, time.Duration) {
	if span < time.Second {
		return linearAxis(title+" (ms)", in(span, time.Millisecond), 0.1), time.Millisecond
	}
	return linearAxis(title+" (s)", span.Seconds(), 0.1), time.Second
}

func in(d, unit time.Duration) float64 { return float64(d) / float64(unit) }

// brief writes a tick's value in at most five characters.
func brief(v float64) string {
	switch {
	case v >= 1e9:
		return decimal(v/1e9, 1) + "G"
	case v >= 1e6:
		return decimal(v/1e6, 1) + "M"
	case v >= 1e4:
		return decimal(v/1e3, 1) + "k"
	case v >= 1e3:
		return words.Commas(v)
	}
	return decimal(v, 2)
}

// decimal rounds to some places, and drops the zeros at the end.
func decimal(v float64, places int) string {
	scale := math.Pow10(places)
	return strconv.FormatFloat(math.Round(v*scale)/scale, 'f', -1, 64)
}

func duration(d time.Duration) string {
	if d < time.Second {
		return decimal(in(d, time.Millisecond), 1) + " ms"
	}
	return decimal(d.Seconds(), 2) + " s"
}

func size(bytes float64) string {
	if bytes >= 1e6 {
		return decimal(bytes/1e6, 2) + " MB"
	}
	return decimal(bytes/1e3, 1) + " kB"
}
