//go:build linux

package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"text/tabwriter"
)

type report struct {
	Go     string   `json:"go"`
	Cores  int      `json:"cores"`
	Rows   []row    `json:"ratios"`
	Trials []result `json:"trials"`
}

// A row compares the engines on one measure. Ratio is Tombola's over CometBFT's.
type row struct {
	Part     string  `json:"part"`
	Measure  string  `json:"measure"`
	CometBFT float64 `json:"cometbft"`
	Tombola  float64 `json:"tombola"`
	Ratio    float64 `json:"ratio"`
	Target   string  `json:"target,omitempty"`
	Met      *bool   `json:"met,omitempty"`
}

// reportOf takes all of an engine's figures for a part from one trial, its fastest.
func reportOf(results []result) report {
	rep := report{Go: runtime.Version(), Cores: runtime.NumCPU(), Trials: results}
	var parts []string
	best := map[string]map[engineName]result{}
	for _, r := range results {
		if best[r.Part] == nil {
			parts, best[r.Part] = append(parts, r.Part), map[engineName]result{}
		}
		// With empty blocks Tombola's trials differ only in their layouts, and all must do.
		slowest := r.Engine == tombola && r.linked() && !r.loaded()
		if old, ok := best[r.Part][r.Engine]; !ok || (r.speed() > old.speed()) != slowest {
			best[r.Part][r.Engine] = r
		}
	}
	for _, part := range parts {
		if pair := best[part]; len(pair) == 2 {
			rep.Rows = append(rep.Rows, compare(pair[cometBFT], pair[tombola])...)
		}
	}
	return rep
}

func (r result) speed() float64 {
	if r.Part == sdkLatency {
		return 1 / r.MedianMs
	}
	if r.loaded() {
		return r.TxsPerSecond
	}
	return 1 / r.IntervalMs
}

func compare(theirs, ours result) []row {
	of := func(measure string, read func(result) float64) row {
		return row{Part: ours.Part, Measure: measure, CometBFT: read(theirs), Tombola: read(ours), Ratio: read(ours) / read(theirs)}
	}
	switch ours.Part {
	case "load":
		rate := of("transactions a second", func(r result) float64 { return r.TxsPerSecond })
		return []row{
			rate.judged("ratio ≥ 2", rate.Ratio >= 2),
			of("transactions in flight", func(r result) float64 { return float64(r.InFlight) }),
			of("median latency, ms", func(r result) float64 { return r.MedianMs }),
			of("99th percentile, ms", func(r result) float64 { return r.P99Ms }),
		}
	case sdkLatency:
		median := of("broadcast to final, median ms", func(r result) float64 { return r.MedianMs })
		return []row{median.judged("ratio < 1", median.Ratio < 1), of("99th percentile, ms", func(r result) float64 { return r.P99Ms })}
	case sdkLoad:
		rate := of("transfers a second", func(r result) float64 { return r.TxsPerSecond })
		return []row{
			rate.judged("ratio ≥ 1", rate.Ratio >= 1),
			of("transfers in flight", func(r result) float64 { return float64(r.InFlight) }),
			of("median latency, ms", func(r result) float64 { return r.MedianMs }),
			of("cores busy", func(r result) float64 { return r.Cores }),
		}
	case "narrow":
		rate := of("transactions a second", func(r result) float64 { return r.TxsPerSecond })
		copies := of("received ÷ block's size", func(r result) float64 { return r.Bytes / r.BlockBytes })
		return []row{
			rate.judged("Tombola ≥ 30,000, ratio ≥ 4", rate.Tombola >= 30_000 && rate.Ratio >= 4),
			copies.judged("Tombola ≤ 1.3", copies.Tombola <= 1.3),
		}
	case "large":
		copies := of("received ÷ block's size", func(r result) float64 { return r.Bytes / r.BlockBytes })
		return []row{
			copies.judged("Tombola ≤ 3", copies.Tombola <= 3),
			of("block's size, kB", func(r result) float64 { return r.BlockBytes / 1e3 }),
		}
	}
	bytes := of("kB a block and node", func(r result) float64 { return r.Bytes / 1e3 })
	cpu := of("CPU ms a block and node", func(r result) float64 { return r.CPUMs })
	interval := of("block interval, ms", func(r result) float64 { return r.IntervalMs })
	if ours.Delay > 0 {
		return []row{bytes, interval.judged("Tombola ≤ 3.75 delays", interval.Tombola <= 3.75*millis(ours.Delay))}
	}
	if slices.Contains([]int{64, 100}, ours.Validators) {
		bytes, cpu = bytes.judged("ratio ≤ 0.2", bytes.Ratio <= 0.2), cpu.judged("ratio ≤ 0.5", cpu.Ratio <= 0.5)
	}
	if slices.Contains([]int{4, 16, 64}, ours.Validators) {
		interval = interval.judged("ratio ≤ 1", interval.Ratio <= 1)
	}
	return []row{bytes, cpu, interval}
}

func (r row) judged(target string, met bool) row {
	r.Target, r.Met = target, &met
	return r
}

func (rep report) print(w io.Writer) error {
	if len(rep.Rows) == 0 {
		_, err := fmt.Fprintln(w, "No part ran on both engines, so there are no ratios.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "part\tmeasure\t CometBFT\t  Tombola\t ratio\ttarget")
	for _, r := range rep.Rows {
		target := r.Target
		if r.Met != nil {
			target += map[bool]string{true: ": met", false: ": MISSED"}[*r.Met]
		}
		fmt.Fprintf(table, "%s\t%s\t%9.1f\t%9.1f\t%6.3f\t%s\n", r.Part, r.Measure, r.CometBFT, r.Tombola, r.Ratio, target)
	}
	return table.Flush()
}
