package outsiders

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
)

var peakLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakMemory is the most that the process has had resident, in bytes.
func (m *member) peakMemory() (int, error) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.cmd.Process.Pid))
	match := peakLine.FindSubmatch(status)
	if match == nil {
		return 0, fmt.Errorf("%s has stopped", m.name)
	}
	return must.Get(strconv.Atoi(string(match[1]))) << 10, nil
}

// A usage is processor time: that of the honest peers, of the outsiders with the test's
// clients, and of all else on the machine. It tells a starved trial from a failed one.
type usage struct{ peers, outsiders, others time.Duration }

func (c *cluster) usage() (u usage) {
	for _, m := range c.members {
		u.peers += processorTime(m.cmd.Process.Pid)
	}
	u.outsiders = processorTime(os.Getpid())
	// The first line has the times for users, for those of low priority, and for the system.
	stat, _ := os.ReadFile("/proc/stat")
	u.others = ticks(string(stat), 1, 2, 3) - u.peers - u.outsiders
	return u
}

func (u usage) since(before usage) usage {
	return usage{u.peers - before.peers, u.outsiders - before.outsiders, max(u.others-before.others, 0)}
}

// processorTime is 0 for a process that has gone.
func processorTime(pid int) time.Duration {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	_, afterName, _ := strings.Cut(string(stat), ") ")
	const user, system = 11, 12
	return ticks(afterName, user, system)
}

// ticks sums some fields of a text, which count in hundredths of a second.
func ticks(text string, places ...int) (sum time.Duration) {
	fields := strings.Fields(text)
	for _, i := range places {
		if i < len(fields) {
			sum += time.Duration(must.Get(strconv.Atoi(fields[i]))) * 10 * time.Millisecond
		}
	}
	return sum
}
