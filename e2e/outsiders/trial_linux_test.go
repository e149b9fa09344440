package outsiders

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/outsider"
)

const (
	maxMemory = 300_000_000
	// ramp is the time over which the outsiders arrive.
	ramp = 750 * time.Millisecond
	// settling comes before a drop of the links: a mesh changes on a heartbeat, once a second.
	settling = 1250 * time.Millisecond
)

// An outcome is what the honest peers made of a trial. Each figure is the worst peer's.
type outcome struct {
	deeds
	// pace is in blocks a second.
	pace        float64
	longestWait consensus.Instance
	slowestPing time.Duration
	recovery    time.Duration
	memory      int
	// usage is that of the span alone.
	usage usage
	span  time.Duration
}

// trial runs the trouble for the span and at least so many blocks, and checks all that
// holds however busy the machine is. Each call to a peer may take as long as wait.
func (c *cluster) trial(t testing.TB, tr trouble, span time.Duration, blocks consensus.Instance, wait time.Duration) (o outcome) {
	t.Helper()
	stop := c.unleash(t, tr, ramp)
	<-time.After(ramp)
	if tr.drop {
		<-time.After(settling)
		o.recovery = c.dropLinks(t, tr, wait)
	}

	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	var watches []*watch
	for _, m := range c.members {
		w := &watch{member: m, applied: map[consensus.Instance]time.Time{}}
		watches = append(watches, w)
		wg.Go(func() { w.run(ctx, wait) })
	}
	began, before := time.Now(), c.usage()
	<-time.After(span)
	ended := time.Now()
	o.usage, o.span = c.usage().since(before), ended.Sub(began)
	for _, w := range watches {
		for w.blocksSince(began) < blocks && time.Since(ended) < wait {
			<-time.After(pollPause)
		}
	}
	cancel()
	wg.Wait() // for each client's last transaction, and so for the block after the span
	o.pace = math.Inf(1)
	for _, w := range watches {
		o.judge(t, w, began, ended, blocks)
	}
	o.deeds = stop()

	for _, ban := range c.honestBans() {
		t.Error(ban)
	}
	c.judgeDeeds(t, tr, o.deeds)
	return o
}

// dropLinks returns once every peer has a new block, and says how long that took after the
// outage. The quiet period has no drop, so that time must stay out of the pace.
func (c *cluster) dropLinks(t testing.TB, tr trouble, wait time.Duration) time.Duration {
	t.Helper()
	var outage time.Duration
	if tr.idleTCP > 0 {
		outage = settling // for idle connections, which try once a second, to take the places
	}
	for _, m := range c.members {
		m.line.drop(outage)
	}
	<-time.After(outage)
	began := time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), wait)
	defer cancel()
	height := func(m *member) consensus.Instance {
		s, _ := m.Status(ctx) // the watches report a peer that does not answer
		return s.Height
	}
	var highest consensus.Instance
	for _, m := range c.members {
		highest = max(highest, height(m))
	}
	for _, m := range c.members {
		for ; height(m) <= highest; <-time.After(pollPause / 2) {
			if ctx.Err() != nil {
				t.Errorf("%s has no new block %s after its links were dropped", m.name, wait)
				return wait
			}
		}
	}
	return time.Since(began)
}

func (o *outcome) judge(t testing.TB, w *watch, began, ended time.Time, blocks consensus.Instance) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_ = w.poll(ctx) // without it the last part of a block goes uncounted
	if got := w.blocksSince(began); got < blocks {
		t.Errorf("%s applied %d blocks, and should have %d", w.name, got, blocks)
	}
	if len(w.failures) > 0 {
		t.Errorf("%d calls failed, and the first was to %v", len(w.failures), w.failures[0])
	}
	if len(w.waits) == 0 {
		t.Errorf("no transaction sent to %s became final", w.name)
	}
	memory, err := w.peakMemory()
	if err != nil {
		log := w.log.String()
		t.Errorf("%v:\n%s", err, log[max(0, len(log)-4000):])
	} else if memory > maxMemory {
		t.Errorf("%s has had %d MB resident", w.name, memory/1e6)
	}
	o.pace = min(o.pace, (w.position(ended)-w.position(began))/ended.Sub(began).Seconds())
	o.longestWait, o.slowestPing, o.memory = slices.Max(append(w.waits, o.longestWait)), max(o.slowestPing, w.slowestPing), max(o.memory, memory)
}

// judgeDeeds checks that the outsiders got in, and learned nothing private.
func (c *cluster) judgeDeeds(t testing.TB, tr trouble, d deeds) {
	t.Helper()
	if d.Links < len(tr.kinds) || d.idleOpened < tr.idleTCP+tr.idleHTTP {
		t.Errorf("the trial shows nothing: %d outsiders made %d links, and %d idle connections opened", len(tr.kinds), d.Links, d.idleOpened)
	}
	if slices.Contains(tr.kinds, outsider.AddressSeeker) && len(tr.kinds) < len(outsider.Kinds) && len(d.Learned) == 0 {
		t.Error("the trial shows nothing: the outsiders learned no address at all")
	}
	for _, m := range c.members {
		if m.hidden && d.Learned[m.id] {
			t.Errorf("an outsider learned the address of %s", m.name)
		}
	}
}
