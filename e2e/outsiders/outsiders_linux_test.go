package outsiders

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/tombola-bft/tombola/internal/testkit/outsider"
)

// It leaves every ratio to the long form, so a busy machine cannot fail it.
func TestAChainGoesOnAmongOutsiders(t *testing.T) {
	c := startCluster(t, static, "--block-interval", "200ms")
	tr := crowd(len(outsider.Kinds), outsider.Rate{Messages: 20, Bytes: 4000})
	c.trial(t, tr, 3*time.Second, 5, patience)
}

const (
	maxWait = 3 // blocks
	maxPing = time.Second
	// longWait is for a call, or for a block after a drop, in the long form, where the machine is idle.
	longWait = 8 * time.Second
)

// The genesis and the settings are the defaults.
func TestBlocksUnderOutsiders(t *testing.T) {
	if !long() {
		t.Skip("set TOMBOLA_LONG=1")
	}
	span, err := time.ParseDuration(cmp.Or(os.Getenv("TOMBOLA_SPAN"), "5s"))
	if err != nil {
		t.Fatalf("TOMBOLA_SPAN: %v", err)
	}
	var each []trouble
	for _, kind := range outsider.Kinds {
		each = append(each, alone(kind))
	}
	each = append(each, trouble{name: "idle-tcp", idleTCP: idleTCP, drop: true}, trouble{name: "idle-http", idleHTTP: idleHTTP})
	// These compete with the validators for trust, where no setting names a friend.
	var displacing []trouble
	for _, kind := range []outsider.Kind{outsider.Silent, outsider.SilentTurncoat, outsider.FloodingTurncoat, outsider.FalseFriend, outsider.PromisedBlocks, outsider.Stalling} {
		displacing = append(displacing, alone(kind))
	}
	// Together they may send 5,000 messages or 25 Mbit a second.
	fifty := crowd(50, outsider.Rate{Messages: 100, Bytes: 62_500})
	fifty.idleTCP, fifty.idleHTTP = idleTCP, idleHTTP

	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "layout\ttrouble\toutsiders\tids\tmessages/s\tMbit/s\tblocks/s\tkept\twait, blocks\t/health\tafter a drop\tpeak MB\tcores: peers\toutsiders\tothers\t")
	for _, plan := range []struct {
		layout   layout
		troubles []trouble
		share    float64
	}{{static, each, 0.9}, {behindSentries, each, 0.9}, {bootstrapped, displacing, 0.5}} {
		t.Run(plan.layout.name, func(t *testing.T) {
			s := &series{t: t, layout: plan.layout, share: plan.share, table: table}
			for _, tr := range plan.troubles {
				s.run(tr, span)
			}
			s.run(fifty, span)
		})
	}
	_ = table.Flush() // a Builder never fails
	t.Log("\n" + text.String())
}

// A series is trials on one cluster, each measured against a quiet period.
type series struct {
	t      *testing.T
	layout layout
	// share is the least part of the quiet period's blocks that must be kept.
	share float64
	table *tabwriter.Writer

	cluster *cluster
	quiet   outcome
}

func (s *series) run(tr trouble, span time.Duration) {
	passed := s.t.Run(tr.name, func(t *testing.T) {
		if s.cluster == nil {
			s.cluster = startCluster(subtest{t, s.t}, s.layout)
		}
		if s.quiet.pace == 0 {
			s.quiet = s.cluster.trial(t, trouble{}, span, 1, longWait)
			s.print(trouble{name: "quiet"}, s.quiet, t.Failed())
		}
		if tr.slow {
			span *= 3
		}
		o := s.cluster.trial(t, tr, span, 1, longWait)
		if kept := o.pace / s.quiet.pace; kept < s.share {
			t.Errorf("%.0f%% of the blocks were kept, and %.0f%% must be", 100*kept, 100*s.share)
		}
		if o.longestWait > maxWait {
			t.Errorf("a client's transaction took %d blocks", o.longestWait)
		}
		if o.slowestPing > maxPing {
			t.Errorf("/health took %s", o.slowestPing)
		}
		s.print(tr, o, t.Failed())
	})
	// What one failure leaves behind would fail the later trials too.
	if !passed && s.cluster != nil {
		s.cluster.stop()
		s.cluster = nil
	}
}

// A subtest makes things that last as long as its parent.
type subtest struct {
	*testing.T
	parent *testing.T
}

func (s subtest) Cleanup(f func()) { s.parent.Cleanup(f) }
func (s subtest) TempDir() string  { return s.parent.TempDir() }

func (s *series) print(tr trouble, o outcome, failed bool) {
	verdict, seconds := "", o.took.Seconds()
	cores := func(used time.Duration) float64 { return used.Seconds() / o.span.Seconds() }
	if failed {
		verdict = "FAIL"
	}
	fmt.Fprintf(s.table, "%s\t%s\t%d\t%d\t%.0f\t%.1f\t%.2f\t%.0f%%\t%d\t%s\t%s\t%d\t%.2f\t%.2f\t%.2f\t%s\n",
		s.layout.name, tr.name, len(tr.kinds), o.Identities, float64(o.Messages)/seconds, float64(o.Bytes)*8/1e6/seconds,
		o.pace, 100*o.pace/s.quiet.pace, o.longestWait, o.slowestPing.Round(time.Millisecond), o.recovery.Round(100*time.Millisecond), o.memory/1e6,
		cores(o.usage.peers), cores(o.usage.outsiders), cores(o.usage.others), verdict)
}
