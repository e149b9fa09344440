package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/testnet"
)

const (
	openArrivals = 8
	maxArrivals  = 48
	// maxCurves is the most values drawn for one step.
	maxCurves = 4
)

// arrivals has a small plot for each step at which seats are counted, all on one scale.
type arrivals struct {
	Legend       []key
	Open, Folded []arrivalPlot
	FoldedNote   string
}

type arrivalPlot struct {
	stepName
	Outcome string
	Plot    *plot
}

func (r run) arrivals() arrivals {
	counted := slices.DeleteFunc(slices.Clone(r.Steps), func(s testnet.Step) bool {
		return len(s.Speakers) == 0 || s.Kind == consensus.Propose || s.Kind == consensus.Send || s.Needed <= 1 && r.Committee.Quorum > 1
	})
	first, last, omitted := ends(counted, maxArrivals)
	steps := slices.Concat(first, last)
	var longest time.Duration
	var most eligibility.Seats
	for _, step := range steps {
		for _, t := range slices.Concat(step.Speakers, step.Arrivals) {
			longest = max(longest, t.At-step.Speakers[0].At)
		}
		for _, tickets := range byValue(step.Speakers) {
			most = max(most, step.Needed, seatsOf(tickets))
		}
	}
	x, unit := timeAxis("Since its first ticket", longest)
	y := linearAxis("Seats", float64(most), 1)

	var a arrivals
	drawn := map[symbol]bool{}
	for _, step := range steps {
		p := &plot{X: x, Y: y}
		sent, held := byValue(step.Speakers), byValue(step.Arrivals)
		values, _ := bySeats(step.Speakers)
		if _, ok := sent[consensus.Value{}]; ok {
			values = slices.Insert(values, 0, consensus.Value{})
		}
		for _, v := range slices.Backward(values[:min(len(values), maxCurves)]) {
			s := r.symbolOf(step, v)
			drawn[s] = true
			p.line(s, true, staircase(sent[v], step.Speakers[0].At, unit))
			if stairs := staircase(held[v], step.Speakers[0].At, unit); len(stairs) > 0 {
				p.line(s, false, stairs)
				p.mark(s, stairs[len(stairs)-1], fmt.Sprintf("%s for %.8s", words.Counted(seatsOf(held[v]), "seat"), v.String()))
			}
		}
		p.level(float64(step.Needed), "")
		outcome := arrivalOutcome(step)
		p.Description = fmt.Sprintf("%s: %s", r.name(step), outcome)
		a.Open = append(a.Open, arrivalPlot{r.name(step), outcome, p})
	}
	a.Legend = append(used(drawn, r.valueKeys("seats")...), key{pale, "sent by anyone"}, key{solid, "counted by node 0"}, key{dashes, "quorum"})
	if len(a.Open) > openArrivals {
		a.Open, a.Folded = a.Open[:openArrivals], a.Open[openArrivals:]
		a.FoldedNote = "The other " + words.Counted(len(a.Folded), "step")
	}
	if omitted > 0 {
		a.FoldedNote = fmt.Sprintf("The next %d steps and the last %d (%s between them are not drawn)", len(first)-openArrivals, len(last), words.Commas(omitted))
	}
	return a
}

// arrivalOutcome says when node 0 first had enough seats for one value, or how near it came.
func arrivalOutcome(step testnet.Step) string {
	seats := map[consensus.Value]eligibility.Seats{}
	var most eligibility.Seats
	for _, t := range step.Arrivals {
		seats[t.Value] += t.Seats
		if most = max(most, seats[t.Value]); most >= step.Needed {
			return fmt.Sprintf("quorum of %s in %s", words.Commas(step.Needed), duration(max(0, t.At-step.Speakers[0].At)))
		}
	}
	return fmt.Sprintf("counted %s of %s", words.Commas(most), words.Commas(step.Needed))
}

func byValue(tickets []testnet.Ticket) map[consensus.Value][]testnet.Ticket {
	groups := map[consensus.Value][]testnet.Ticket{}
	for _, t := range tickets {
		groups[t.Value] = append(groups[t.Value], t)
	}
	return groups
}

func seatsOf(tickets []testnet.Ticket) (sum eligibility.Seats) {
	for _, t := range tickets {
		sum += t.Seats
	}
	return sum
}

// staircase is the running total of seats.
func staircase(tickets []testnet.Ticket, start, unit time.Duration) []point {
	var points []point
	var total float64
	for _, t := range tickets {
		at := in(max(0, t.At-start), unit)
		points = append(points, point{at, total}, point{at, total + float64(t.Seats)})
		total += float64(t.Seats)
	}
	return points
}
