package wholenode

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/outsider"
)

// A knownFault is told by its marks in a failed run, and by two controls. It has no say in what is drawn.
type knownFault struct {
	name string
	// marks describes the fault as the run shows it, or returns "".
	marks func(failedRun) string
	// The marks must come again with the bystanders left out, and the seed must pass once the cause is left out too.
	bystanders []string
	cause      string
}

type failedRun struct {
	plan    *plan
	failure *failure
	logs    *trace
}

// controlRuns is how often a control is tried, since the order of goroutines is not seeded.
const controlRuns = 10

var (
	bundlers  = []outsider.Kind{outsider.FreshBundles, outsider.RepeatedBundles}
	promisers = []outsider.Kind{outsider.PromisedBlocks, outsider.PromisedBundles, outsider.Stalling, outsider.Trickling}
)

var knownFaults = []knownFault{
	{"silent peers", crowdedOut, []string{"acts", "faulty"}, "outsiders"},
	{"relayed bundles", bannedForWaste, append(allBut(bundlers), "faulty"), "acts"},
	{"undelivered promises", waitedInVain, append(allBut(promisers), "faulty"), "acts"},
	{"hidden lock", hiddenLock, []string{"outsiders"}, "junk"},
}

func allBut(kept []outsider.Kind) (names []string) {
	for _, kind := range outsider.Kinds {
		if !slices.Contains(kept, kind) {
			names = append(names, string(kind))
		}
	}
	return names
}

func TestFindsTheKnownFaults(t *testing.T) {
	seeds, err := chooseSeeds(cmp.Or(os.Getenv("TOMBOLA_SEEDS"), longSeeds), "1/1")
	if err != nil {
		t.Fatal(err)
	}
	missing := slices.Clone(knownFaults)
	for i := 0; i < len(seeds) && len(missing) > 0; i++ {
		p, logs := drawPlan(seeds[i]), new(trace)
		o, path := playAndTrace(t, p, logs)
		if o.failure == nil {
			continue
		}
		t.Logf("seed %d: %v", p.seed, o.failure)
		missing = slices.DeleteFunc(missing, func(f knownFault) bool {
			marks := f.marks(failedRun{p, o.failure, logs})
			if marks == "" || !f.confirm(t, p.seed) {
				return false
			}
			t.Logf("FOUND after %d seeds: %s. %s. It comes again without the bystanders, and the seed passes %d times without %q.\n%s\ntrace: %s",
				i+1, f.name, marks, controlRuns, f.cause, p, path)
			return true
		})
	}
	for _, f := range missing {
		t.Errorf("not found in %d seeds: %s", len(seeds), f.name)
	}
}

func (f knownFault) confirm(t *testing.T, s seed) bool {
	play := func(without ...string) failedRun {
		p, err := drawPlan(s).without(without...)
		if err != nil {
			t.Fatal(err)
		}
		logs := new(trace)
		return failedRun{p, playInBubble(t, p, logs, nil).failure, logs}
	}
	again := false
	for i := 0; i < controlRuns && !again; i++ {
		run := play(f.bystanders...)
		again = run.failure != nil && f.marks(run) != ""
	}
	if !again {
		t.Logf("  it has the marks of %s, but not without the bystanders", f.name)
		return false
	}
	for range controlRuns {
		if run := play(append(slices.Clone(f.bystanders), f.cause)...); run.failure != nil {
			t.Logf("  it has the marks of %s, but fails without %q too: %v", f.name, f.cause, run.failure)
			return false
		}
	}
	return true
}

func (r failedRun) stalled() bool { return r.failure.kind == noRecovery || r.failure.kind == tooSlow }

func (r failedRun) records(message string) []tracedRecord {
	return slices.DeleteFunc(slices.Clone(r.logs.records), func(record tracedRecord) bool { return record.Message != message })
}

func (r failedRun) isHonest(id peer.ID) bool {
	at := slices.Index(r.logs.names, id.String())
	return at >= 0 && slices.ContainsFunc(r.plan.with(honest), func(n nodeID) bool { return n.String() == r.logs.names[at+1] })
}

// crowdedOut looks for a node that is connected to honest ones, and sends its tickets to none of them.
func crowdedOut(r failedRun) string {
	for _, record := range r.records("status") {
		audience, _ := attribute(record.Record, "sends tickets to").Any().([]peer.ID)
		others, _ := attribute(record.Record, "other peers").Any().([]peer.ID)
		if r.stalled() && !slices.ContainsFunc(audience, r.isHonest) && slices.ContainsFunc(others, r.isHonest) {
			return fmt.Sprintf("%s is connected to honest nodes, and none is among the %d peers that get its tickets", record.who, len(audience))
		}
	}
	return ""
}

func bannedForWaste(r failedRun) string {
	if r.failure.kind == ban && strings.Contains(r.failure.detail, "useless messages") {
		return r.failure.detail
	}
	return ""
}

// waitedInVain looks for answers that were asked of outsiders, and withheld.
func waitedInVain(r failedRun) string {
	var withheld int64
	for _, record := range r.records("an outsider ends") {
		if kind, _ := attribute(record.Record, "kind").Any().(outsider.Kind); slices.Contains(promisers, kind) {
			withheld += attribute(record.Record, "withheld").Int64()
		}
	}
	if withheld == 0 || !r.stalled() && r.failure.kind != memory && r.failure.kind != censored {
		return ""
	}
	return fmt.Sprintf("Outsiders withheld %d answers that they had promised", withheld)
}

// hiddenLock looks at the height that was never decided, for a node that locked on a value and
// kept to it, while another that is up to date never learned of the lock and voted against it.
func hiddenLock(r failedRun) string {
	const fewestIterations = 5
	type attempt struct {
		who, kind, value string
		iteration        int
	}
	var last consensus.Instance
	var attempts []attempt
	for _, record := range r.records("attempted") {
		k, _ := attribute(record.Record, "instance").Any().(consensus.Instance)
		if k > last {
			last, attempts = k, nil
		}
		a := attempt{who: record.who}
		claim := strings.NewReplacer("(", " ", ",", "", ")", "").Replace(attribute(record.Record, "claim").String())
		if _, err := fmt.Sscan(claim, &a.kind, &a.iteration, &a.value); err == nil && k == last {
			attempts = append(attempts, a)
		}
	}
	for _, lock := range attempts {
		against := map[string]int{}
		for _, a := range attempts {
			if !r.stalled() || lock.kind != "commit" || a.kind != "vote" || a.iteration <= lock.iteration || a.value == lock.value ||
				!slices.Contains(attempts, attempt{lock.who, "vote", lock.value, a.iteration}) {
				continue
			}
			if against[a.who]++; against[a.who] == fewestIterations {
				return fmt.Sprintf("At height %d, %s locked on %s in iteration %d, and %s voted against that lock in %d later ones",
					last, lock.who, lock.value, lock.iteration, a.who, fewestIterations)
			}
		}
	}
	return ""
}
