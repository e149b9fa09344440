package sim_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// BenchmarkMillion is one honest run, with the making of its keys. The memory is
// all that the process has taken from the system, so run one protocol at a time.
func BenchmarkMillion(b *testing.B) {
	for _, protocol := range eligibility.Protocols() {
		b.Run(string(protocol), func(b *testing.B) {
			for b.Loop() {
				wantSound(b, play(b, adversary.None, sim.Config{Protocol: protocol, Nodes: 1_000_000, Corrupt: fifth}))
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys)/1e6, "MB")
		})
	}
}

// BenchmarkTrial is one trial of the record.
func BenchmarkTrial(b *testing.B) {
	for _, protocol := range eligibility.Protocols() {
		for _, name := range inModel(protocol) {
			b.Run(fmt.Sprint(protocol, "/", name), func(b *testing.B) {
				wantSound(b, play(b, name, sim.Config{Protocol: protocol, Nodes: 200, Trials: b.N}))
			})
		}
	}
}
