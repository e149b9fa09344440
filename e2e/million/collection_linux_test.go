package million

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
)

// A collection is one run of the garbage collector. With a large heap they are many heights
// apart, so a few heights would miss what they cost.
type collection struct {
	cpu  time.Duration
	live int // bytes
}

// shareOf is what allocating so many bytes costs: by default one follows each doubling of the heap.
func (c collection) shareOf(allocated int) time.Duration {
	return time.Duration(float64(c.cpu) * float64(allocated) / float64(max(c.live, 1)))
}

var collectionLine = regexp.MustCompile(`^gc \d+ .* ([\d.+/]+) ms cpu, \d+->\d+->(\d+) MB`)

// parseCollection reads a line of GODEBUG=gctrace=1.
func parseCollection(line string) (c collection, ok bool) {
	match := collectionLine.FindStringSubmatch(line)
	if match == nil {
		return c, false
	}
	for phase := range strings.FieldsFuncSeq(match[1], func(r rune) bool { return r == '+' || r == '/' }) {
		c.cpu += must.Get(time.ParseDuration(phase + "ms"))
	}
	must.Get(fmt.Sscan(match[2], &c.live))
	c.live <<= 20
	return c, true
}

func TestACollectionIsReadFromItsTrace(t *testing.T) {
	c, ok := parseCollection("gc 21 @14.2s 3%: 0.05+80+0.01 ms clock, 0.5+1/40/8+0.5 ms cpu, 410->412->200 MB, 420 MB goal, 0 MB stacks, 0 MB globals, 2 P")
	if !ok || c != (collection{50 * time.Millisecond, 200 << 20}) || c.shareOf(20<<20) != 5*time.Millisecond {
		t.Errorf("got %+v, %t", c, ok)
	}
}

// provokeCollection has the node allocate until it has collected a few times, and returns the
// cheapest. The trace counts the time that other processes took from the collector too.
func (p *process) provokeCollection(t *testing.T) (least collection) {
	const samples = 3
	for len(p.collections) > 0 {
		<-p.collections
	}
	for deadline := time.Now().Add(patience); len(p.collections) < samples; {
		if time.Now().After(deadline) {
			t.Fatal("the node tells of no garbage collections")
		}
		p.get(t, "/validators?limit=10000")
	}
	for range samples {
		if c := <-p.collections; least.cpu == 0 || c.cpu < least.cpu {
			least = c
		}
	}
	return least
}
