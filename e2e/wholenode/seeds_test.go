package wholenode

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/internal/testkit/faulty"
)

const (
	// The seeds that run by default, and with TOMBOLA_LONG.
	quickSeeds = "1-30"
	longSeeds  = "1-2000"
	// frozenAfter is in real time.
	frozenAfter = time.Minute
)

// TestSeeds plays the seeds that the environment chooses: see docs/design/testing.md.
func TestSeeds(t *testing.T) {
	text := os.Getenv("TOMBOLA_SEEDS")
	if os.Getenv("TOMBOLA_LONG") != "" {
		text = cmp.Or(text, longSeeds)
	}
	seeds, err := chooseSeeds(cmp.Or(text, quickSeeds), cmp.Or(os.Getenv("TOMBOLA_SHARD"), "1/1"))
	if err != nil {
		t.Fatal(err)
	}
	var sum summary
	var script faulty.Effects
	var conforming conformity
	defer conforming.report(t)
	for _, s := range seeds {
		without := os.Getenv("TOMBOLA_WITHOUT")
		p, err := drawPlan(s).without(strings.FieldsFunc(without, func(r rune) bool { return r == ',' || r == ' ' })...)
		if err != nil {
			t.Fatalf("TOMBOLA_WITHOUT: %v", err)
		}
		began := time.Now()
		o, path := playAndTrace(t, p, new(trace))
		sum.add(p, o)
		conforming.check(t, s, o.traces)
		script = script.Plus(o.script)
		if o.failure != nil {
			t.Errorf("seed %d: %v\n%s\ntrace: %s\nrepeat: TOMBOLA_SEEDS=%d TOMBOLA_WITHOUT=%s go test -count=1 -run TestSeeds ./e2e/wholenode",
				s, o.failure, p, path, s, without)
		} else if testing.Verbose() {
			t.Logf("seed %d passed in %s, with %.0f%% and %.0f%% of its two allowances", s, time.Since(began).Round(time.Millisecond), 100*o.recovery, 100*o.pace)
		}
	}
	if t.Logf("the scripts had %+v", script); len(seeds) >= 200 && os.Getenv("TOMBOLA_WITHOUT") == "" && min(script.Announcements, script.PromptHeights, script.SketchesRead, script.Envelopes) == 0 {
		t.Error("one of their habits has no effect")
	}
	if t.Log(&sum); sum.unfair() {
		t.Error("over all the seeds, faulty validators wrote more than their share of the blocks")
	}
}

// chooseSeeds reads "7", "1-2000" or a list of those, and keeps the share of a shard such as "2/3".
func chooseSeeds(text, shard string) (seeds []seed, err error) {
	var part, parts int
	if _, err := fmt.Sscanf(shard, "%d/%d", &part, &parts); err != nil || part < 1 || part > parts {
		return nil, fmt.Errorf("TOMBOLA_SHARD is %q: write it as 1/2 or 2/2", shard)
	}
	for span := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(strings.TrimSpace(span), "-")
		first, firstErr := strconv.ParseUint(from, 10, 32)
		last, lastErr := strconv.ParseUint(cmp.Or(to, from), 10, 32)
		if firstErr != nil || lastErr != nil || last < first || last-first >= 1e6 {
			return nil, fmt.Errorf("TOMBOLA_SEEDS is %q: write it as 7, 1-2000 or 3,7, with up to a million seeds in a range", text)
		}
		for s := first; s <= last; s++ {
			if int(s%uint64(parts)) == part-1 {
				seeds = append(seeds, seed(s))
			}
		}
	}
	return seeds, nil
}

// playAndTrace leaves a file only if the seed fails. The plan is written first, so that
// after a panic in a node the file shows which seed it was.
func playAndTrace(t *testing.T, p *plan, logs *trace) (o outcome, path string) {
	folder := cmp.Or(os.Getenv("TOMBOLA_TRACES"), filepath.Join(os.TempDir(), "tombola-traces"))
	if err := os.MkdirAll(folder, 0o700); err != nil {
		t.Fatal(err)
	}
	file, err := os.CreateTemp(folder, fmt.Sprintf("seed-%d-*.txt", p.seed))
	if err != nil {
		t.Fatal(err)
	}
	fmt.Fprintf(file, "%s\n\n", p)
	if o = playInBubble(t, p, logs, nil); o.failure == nil && os.Getenv("TOMBOLA_KEEP") == "" {
		err = errors.Join(file.Close(), os.Remove(file.Name()))
	} else {
		err = logs.writeTo(file)
		if o.failure != nil && (o.failure.kind == leak || o.failure.kind == frozen) {
			err = errors.Join(err, pprof.Lookup("goroutine").WriteTo(file, 1))
		}
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	return o, file.Name()
}

// playInBubble runs meddle beside the play, unless it is nil.
func playInBubble(t *testing.T, p *plan, logs *trace, meddle func(*world)) outcome {
	dir, err := os.MkdirTemp("/dev/shm", "tombola-")
	if err != nil {
		dir = t.TempDir()
	}
	defer func() { _ = os.RemoveAll(dir) }()
	return inBubble(t, frozenAfter, func() outcome {
		w, err := newWorld(p, dir, logs)
		if err != nil {
			return outcome{failure: &failure{broken, err.Error()}}
		}
		if meddle != nil {
			w.tasks.Go(func() { meddle(w) })
		}
		return w.play()
	})
}

// inBubble runs play in virtual time. It reports goroutines that outlive it, and gives up
// on a bubble whose clock has stood still for so long.
func inBubble(t *testing.T, patience time.Duration, play func() outcome) outcome {
	var seconds atomic.Int64
	done := make(chan outcome, 1)
	go func() {
		var o outcome
		defer func() {
			if cause := recover(); cause != nil && o.failure == nil {
				o.failure = &failure{leak, fmt.Sprint(cause)}
			}
			done <- o
		}()
		synctest.Test(t, func(*testing.T) {
			var clock *time.Timer
			clock = time.AfterFunc(time.Second, func() {
				seconds.Add(1)
				clock.Reset(time.Second)
			})
			o = play()
			time.Sleep(2*time.Minute + time.Millisecond) // for libp2p's own timers to run out
			clock.Stop()
		})
	}()
	for last := int64(-1); last != seconds.Load(); {
		last = seconds.Load()
		select {
		case o := <-done:
			return o
		case <-time.After(patience):
		}
	}
	return outcome{failure: &failure{frozen, fmt.Sprintf("the clock stands at %d s: a goroutine spins, or waits for a mutex whose holder waits for time", seconds.Load())}}
}

// A summary sums up the outcomes of many seeds.
type summary struct {
	seeds    int
	failures map[failureKind][]seed
	// The most of each allowance that a passing seed used.
	recovery, pace float64
	// byFaulty is how many blocks faulty validators wrote, beside the mean and variance that fairness allows.
	byFaulty, mean, variance float64
}

func (s *summary) add(p *plan, o outcome) {
	if s.seeds++; s.failures == nil {
		s.failures = map[failureKind][]seed{}
	}
	if o.failure != nil {
		s.failures[o.failure.kind] = append(s.failures[o.failure.kind], p.seed)
		return
	}
	chance, blocks := fairChance(p.faultyShare()), float64(o.blocks)
	s.recovery, s.pace = max(s.recovery, o.recovery), max(s.pace, o.pace)
	s.byFaulty, s.mean, s.variance = s.byFaulty+float64(o.byFaulty), s.mean+blocks*chance, s.variance+blocks*chance*(1-chance)
}

// unfair sees a bias that is too slight to show in one seed's blocks.
func (s *summary) unfair() bool { return s.byFaulty > s.mean+5*math.Sqrt(s.variance)+1 }

func (s *summary) String() string {
	var b bytes.Buffer
	passed := s.seeds
	for _, kind := range slices.Sorted(maps.Keys(s.failures)) {
		passed -= len(s.failures[kind])
		fmt.Fprintf(&b, "\n%s: %d, with the seeds %v", kind, len(s.failures[kind]), s.failures[kind])
	}
	return fmt.Sprintf("%d of %d seeds passed. They used up to %.0f%% of the time to recover and %.0f%% of the time for blocks. "+
		"Faulty validators wrote %.0f blocks, and their stake allows about %.0f.%s", passed, s.seeds, 100*s.recovery, 100*s.pace, s.byFaulty, s.mean, &b)
}
