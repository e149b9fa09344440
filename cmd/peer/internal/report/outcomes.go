package report

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/sim"
)

const (
	// maxTrialCells is for each size. Past it, a cell stands for several trials.
	maxTrialCells    = 2000
	maxIterationBars = 100
)

// outcomes has a cell for each trial, in the order of the seeds.
type outcomes struct {
	Note   string
	Legend []key
	Sizes  []outcomeGrid
}

type outcomeGrid struct {
	Name, Count string
	Grid        grid
	Layers      []layer
}

// verdicts go from the best to the worst.
var verdicts = []key{{dot, "agreed"}, {ring, "undecided"}, {triangle, "validity violated"}, {cross, "consistency violated"}}

// severity is the trial's place in verdicts.
func severity(t sim.Trial) int {
	switch {
	case t.Inconsistent:
		return 3
	case t.Invalid:
		return 2
	case t.Undecided:
		return 1
	}
	return 0
}

func outcomesOf(runs []SimRun) outcomes {
	trials := runs[0].Outcomes
	each := (len(trials) + maxTrialCells - 1) / maxTrialCells
	o := outcomes{Note: fmt.Sprintf("One mark for each trial, row by row from seed %d.", trials[0].Seed), Legend: verdicts}
	if each > 1 {
		o.Note = fmt.Sprintf("One mark for the worst of each %s trials, row by row from seed %d.", words.Commas(each), trials[0].Seed)
	}
	for _, run := range runs {
		cells, count := map[symbol][]int{}, 0
		for group := range slices.Chunk(run.Outcomes, each) {
			worst := verdicts[severity(slices.MaxFunc(group, func(a, b sim.Trial) int { return severity(a) - severity(b) }))].Symbol
			cells[worst] = append(cells[worst], count)
			count++
		}
		g := grid{count, 25}
		if count > 250 {
			g.columns = 50
		}
		o.Sizes = append(o.Sizes, outcomeGrid{
			words.Counted(run.Nodes, "node"), fmt.Sprintf("%s of %s failed", words.Commas(run.Failed), words.Commas(run.Trials)), g, layers(g, cells),
		})
	}
	return o
}

// iterations is a histogram over the trials of every size.
func iterations(runs []SimRun) *plot {
	var longest consensus.Iteration = 1
	var sum, trials float64
	for _, run := range runs {
		for _, t := range run.Outcomes {
			longest, sum, trials = max(longest, t.Iterations), sum+float64(t.Iterations), trials+1
		}
	}
	each := (int(longest) + maxIterationBars - 1) / maxIterationBars
	type bin struct{ agreed, failed float64 }
	bins, most := make([]bin, (int(longest)+each-1)/each), 0.0
	for _, run := range runs {
		for _, t := range run.Outcomes {
			b := &bins[int(max(t.Iterations, 1)-1)/each]
			if t.Failed() {
				b.failed++
			} else {
				b.agreed++
			}
			most = max(most, b.agreed+b.failed)
		}
	}
	p := &plot{
		Description: fmt.Sprintf("A trial took %.2f iterations on average, and %s at most.", sum/trials, words.Commas(longest)),
		X:           indexAxis("Iterations", 1, max(len(bins)*each, 6)), Y: linearAxis("Trials", most, 1),
	}
	drawn := map[symbol]bool{}
	for i, b := range bins {
		left, right := float64(i*each)+0.6, float64((i+1)*each)+0.4
		if b.agreed > 0 {
			drawn[dot] = true
			p.bar(dot, point{left, 0}, point{right, b.agreed}, words.Commas(b.agreed)+" agreed")
		}
		if b.failed > 0 {
			drawn[topBar] = true
			p.bar(topBar, point{left, b.agreed}, point{right, b.agreed + b.failed}, words.Commas(b.failed)+" failed")
		}
	}
	p.Legend = used(drawn, key{dot, "agreed"}, key{topBar, "failed, on top"})
	return p
}
