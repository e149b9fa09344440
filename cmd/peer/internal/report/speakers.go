package report

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

const (
	// openCrowds are in view, and the rest folded away.
	openCrowds = 12
	maxCrowds  = 120
	// maxCrowdCells, over all pictures, leaves a larger network fewer of them.
	maxCrowdCells = 240_000
	maxStepBars   = 200
)

// speakers is the crowd, drawn once for each step.
type speakers struct {
	Note   string
	Legend []key
	// Crowd is what lies under each picture.
	Crowd        []layer
	Open, Folded []crowdPicture
	FoldedNote   string
	// Overview is nil if every step's picture is in view.
	Overview *plot
}

type crowdPicture struct {
	stepName
	Count  string
	Grid   grid
	Layers []layer
}

func (r run) speakers() speakers {
	s, g := speakers{Note: r.speakersNote()}, crowdGrid(len(r.Nodes))
	crowd, drawn := map[symbol][]int{}, map[symbol]bool{}
	for i, node := range r.Nodes {
		quiet := speck
		if node.Fault != "" {
			quiet = scratch
		}
		crowd[quiet], drawn[quiet] = append(crowd[quiet], i), true
	}
	s.Crowd = layers(g, crowd)

	first, last, omitted := ends(r.Steps, min(maxCrowds, max(2*openCrowds, maxCrowdCells/len(r.Nodes))))
	var pictures []crowdPicture
	for _, step := range slices.Concat(first, last) {
		picture := r.picture(g, step)
		for _, l := range picture.Layers {
			drawn[l.Symbol] = true
		}
		pictures = append(pictures, picture)
	}
	s.Legend = used(drawn, append(r.valueKeys("spoke"), key{speck, "did not speak"}, key{cross, "faulty, spoke"}, key{scratch, "faulty, did not speak"})...)
	if s.Open = pictures; len(pictures) > openCrowds {
		s.Open, s.Folded, s.Overview = pictures[:openCrowds], pictures[openCrowds:], r.overview()
		s.FoldedNote = "The other " + words.Counted(len(s.Folded), "step")
	}
	if omitted > 0 {
		s.FoldedNote = fmt.Sprintf("The next %d steps and the last %d (%s between them are not drawn)", len(first)-openCrowds, len(last), words.Commas(omitted))
	}
	return s
}

func (r run) speakersNote() string {
	layout := "Each picture is the whole network, with every node always in the same place. "
	if r.onBlocks() {
		layout += "A height's leading block is the one that got furthest. "
	}
	if !r.Committee.Sampled() {
		return layout + "In this run only proposers are drawn by lot: at the other steps everyone may speak."
	}
	spoke := map[keys.Index]bool{}
	for _, step := range r.Steps {
		for _, t := range step.Speakers {
			spoke[t.Sender] = true
		}
	}
	return layout + fmt.Sprintf("A private lottery picks new speakers for each step: %s of %s nodes spoke at least once.",
		words.Commas(len(spoke)), words.Commas(len(r.Nodes)))
}

func (r run) picture(g grid, step testnet.Step) crowdPicture {
	cells := map[symbol][]keys.Index{}
	for _, t := range step.Speakers {
		s := cross
		if r.Nodes[t.Sender].Fault == "" {
			s = r.symbolOf(step, t.Value)
		}
		cells[s] = append(cells[s], t.Sender)
	}
	honest, faulty := r.voices(step)
	count := words.Commas(honest+faulty) + " spoke"
	if honest+faulty == 0 {
		count = "nobody spoke"
	}
	return crowdPicture{r.name(step), count, g, layers(g, cells)}
}

// overview has a bar for each step, or for the busiest of each few.
func (r run) overview() *plot {
	nodes := float64(len(r.Nodes))
	p := &plot{
		Description: "The number of speakers at each step, against the number of nodes",
		X:           indexAxis("Step", 1, len(r.Steps)), Y: linearAxis("Speakers at each of the "+words.Commas(len(r.Steps))+" steps", nodes, 1),
	}
	each := (len(r.Steps) + maxStepBars - 1) / maxStepBars
	if each > 1 {
		p.X.Title = fmt.Sprintf("Step (a bar is the busiest of %d)", each)
	}
	for i := 0; i < len(r.Steps); i += each {
		group := r.Steps[i:min(i+each, len(r.Steps))]
		step := slices.MaxFunc(group, func(a, b testnet.Step) int {
			honestA, faultyA := r.voices(a)
			honestB, faultyB := r.voices(b)
			return honestA + faultyA - honestB - faultyB
		})
		honest, faulty := r.voices(step)
		left, right := float64(i)+0.5, float64(i+len(group))+0.5
		if each == 1 {
			left, right = left+0.1, right-0.1
		}
		p.bar(lowBar, point{left, 0}, point{right, float64(honest)}, fmt.Sprintf("%s: %d honest", r.name(step), honest))
		if faulty > 0 {
			p.bar(topBar, point{left, float64(honest)}, point{right, float64(honest + faulty)}, fmt.Sprintf("%s: %d faulty", r.name(step), faulty))
		}
	}
	if slices.ContainsFunc(p.Bars, func(b bar) bool { return b.Symbol == topBar }) {
		p.Legend = []key{{lowBar, "honest"}, {topBar, "faulty, on top"}}
	}
	p.level(nodes, "all "+words.Counted(len(r.Nodes), "node"))
	return p
}
