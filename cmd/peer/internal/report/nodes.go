package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/testnet"
)

// decisions has a mark for each node. One that never decided is at the run's end.
func (r run) decisions() *plot {
	y, unit := timeAxis("Time from the start", r.Elapsed)
	p := &plot{X: indexAxis("Node", 0, len(r.Nodes)), Y: y}
	var times []time.Duration
	var firstBlock consensus.Value
	drawn := map[symbol]bool{}
	for i, node := range r.Nodes {
		s, at, title := square, node.DecidedAt, fmt.Sprintf("decided %.8s at %s", node.Value.String(), duration(node.DecidedAt))
		if firstBlock.IsZero() && r.onBlocks() {
			firstBlock = node.Value
		}
		switch {
		case node.Value.IsZero():
			s, at, title = ring, r.Elapsed, "undecided"
		case node.Value == consensus.BitValue(0), node.Value == firstBlock:
			s = dot
		}
		switch {
		case node.Fault != "" && s == ring:
			s = scratch
		case node.Fault != "":
			// A faulty node can decide in the moment between the run's end and its record.
			s, at = cross, min(at, r.Elapsed)
		case s != ring:
			times = append(times, at)
		}
		drawn[s] = true
		p.mark(s, point{float64(i), in(at, unit)}, nodeName(i, node)+": "+title)
	}
	first, second := "decided 0", "decided 1"
	if r.onBlocks() {
		first, second = "has the last block", "has another block"
	}
	p.Legend = used(drawn, key{dot, first}, key{square, second}, key{ring, "undecided at the end"}, key{cross, "faulty"}, key{scratch, "faulty, undecided at the end"})
	p.Description = fmt.Sprintf("No honest node had decided when the run ended, after %s.", duration(r.Elapsed))
	if slices.Sort(times); len(times) > 0 {
		p.Description = fmt.Sprintf("First honest node %s, median %s, last %s.", duration(times[0]), duration(times[len(times)/2]), duration(times[len(times)-1]))
	}
	return p
}

func (r run) bytes() *plot {
	var most float64
	for _, node := range r.Nodes {
		most = max(most, float64(node.Bytes))
	}
	unit, title := 1e3, "Received (kB)"
	if most >= 1e6 {
		unit, title = 1e6, "Received (MB)"
	}
	p := &plot{
		Description: fmt.Sprintf("On libp2p streams: %s on average, %s at most.", size(r.BytesPerNode), size(most)),
		X:           indexAxis("Node", 0, len(r.Nodes)), Y: linearAxis(title, most/unit, 0.1),
	}
	drawn := map[symbol]bool{dashes: true}
	for i, node := range r.Nodes {
		s := diamond
		if node.Fault != "" {
			s = cross
		}
		drawn[s] = true
		p.mark(s, point{float64(i), float64(node.Bytes) / unit},
			fmt.Sprintf("%s: %s, %s", nodeName(i, node), size(float64(node.Bytes)), words.Counted(node.Tickets, "ticket")))
	}
	p.level(r.BytesPerNode/unit, "")
	p.Legend = used(drawn, key{diamond, "honest"}, key{cross, "faulty"}, key{dashes, "mean"})
	return p
}

func nodeName(i int, node testnet.Node) string {
	if node.Fault != "" {
		return fmt.Sprintf("node %d (%s)", i, node.Fault)
	}
	return fmt.Sprintf("node %d", i)
}
