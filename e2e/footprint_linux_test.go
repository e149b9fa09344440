package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

// These measure node 0 of four processes. Each is one long run: use -benchtime 1x.

// megabytes reads a line of the process's status. VmRSS is all that is resident, and
// RssAnon leaves out the pages of files, which the system can take back.
func (m *member) megabytes(line string) float64 {
	status := must.Get(os.ReadFile(fmt.Sprintf("/proc/%d/status", m.cmd.Process.Pid)))
	return must.Get(strconv.ParseFloat(string(regexp.MustCompile(line + `:\s*(\d+) kB`).FindSubmatch(status)[1]), 64)) * 1024 / 1e6
}

func (m *member) cpuTime() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) makes it
	var t unix.Timespec
	must.Do(unix.ClockGettime(int32(^m.cmd.Process.Pid<<3|schedulerClock), &t))
	return time.Duration(t.Nano())
}

func BenchmarkIdlePeer(b *testing.B) {
	for _, protocol := range []string{"psync", "sync", "chain"} {
		b.Run(protocol, func(b *testing.B) {
			c := newCluster(b, 4, 0, "--protocol", protocol)
			c.connect(0, 1, 2, 3)
			m := c.peers[0]
			before, began := m.cpuTime(), time.Now()
			for b.Loop() {
				<-time.After(time.Minute)
			}
			b.ReportMetric(100*float64(m.cpuTime()-before)/float64(time.Since(began)), "%core")
			b.ReportMetric(m.megabytes("VmHWM"), "peak-MB")
		})
	}
}

const (
	longRun   = 10_000
	milestone = 2_000
)

func (m *member) reportMemory(b *testing.B, count consensus.Instance) {
	b.ReportMetric(m.megabytes("RssAnon"), fmt.Sprintf("anon-MB@%05d", count))
	b.ReportMetric(m.megabytes("VmRSS"), fmt.Sprintf("rss-MB@%05d", count))
}

func BenchmarkMemoryOverInstances(b *testing.B) {
	const atOnce = 20
	for b.Loop() {
		c := newCluster(b, 4, 0, "--protocol", "psync", "--step", "200ms", "--window", "50ms")
		c.connect(0, 1, 2, 3)
		for first := consensus.Instance(0); first < longRun && !b.Failed(); first += milestone {
			var wg sync.WaitGroup
			for lane := range consensus.Instance(atOnce) {
				for i, m := range c.peers {
					wg.Go(func() {
						for k := first + lane; k < first+milestone && !b.Failed(); k += atOnce {
							if _, err := m.Agree(b.Context(), k, consensus.Bit(i%2), patience); err != nil {
								b.Error(err)
							}
						}
					})
				}
			}
			wg.Wait()
			c.peers[0].reportMemory(b, first+milestone)
		}
	}
}

// The transactions rewrite a hundred keys, so that the application's own state stays level.
func BenchmarkMemoryOverBlocks(b *testing.B) {
	for b.Loop() {
		c := newCluster(b, 4, 0, "--step", "100ms", "--window", "5ms", "--block-interval", "0s")
		c.connect(0, 1, 2, 3)
		for serial, next := 0, consensus.Instance(milestone); next <= longRun; serial++ {
			receipt, err := c.peers[serial%4].Submit(b.Context(), fmt.Appendf(nil, "%d=%0246d", serial%100, serial), patience)
			if err != nil {
				b.Fatal(err)
			}
			if receipt.Height >= next {
				c.peers[0].reportMemory(b, next)
				next += milestone
			}
		}
	}
}
