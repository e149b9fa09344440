package wholenode

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/faulty"
	"github.com/tombola-bft/tombola/internal/testkit/outsider"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// These tests show that the whole-node test can fail.

func wantFailure(t *testing.T, got *failure, want failureKind) {
	t.Helper()
	if got == nil && want != "" || got != nil && got.kind != want {
		t.Errorf("the verdict is %v, want %q", got, want)
	}
}

func TestJudgeTellsRightFromWrong(t *testing.T) {
	a, b := consensus.Hash{1}, consensus.Hash{2}
	vote := func(h consensus.Hash) consensus.Claim {
		return consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.HashValue(h)}
	}
	tx, barrier := []byte("a=b"), rawpeer.Barrier(1)
	answerTwo := func(j *judge, secondKey string, secondIndex int) {
		j.holds(1, [][]byte{tx, rawpeer.Tagged(1, tx)}, [][]byte{tx, tx}, true)
		j.answered(0, action{}, tx, chain.Receipt{Height: 1})
		j.answered(1, action{key: secondKey}, tx, chain.Receipt{Height: 1, Index: secondIndex})
	}
	// Each case is played twice after the same sound start: as it should go, and gone wrong.
	for name, c := range map[string]struct {
		want failureKind
		play func(j *judge, wrong bool)
	}{
		"another block": {fork, func(j *judge, wrong bool) {
			j.decided(1, decision{value: consensus.HashValue(either(wrong, b, a)), first: 1})
		}},
		"a bit that no honest node had": {invalid, func(j *judge, wrong bool) {
			j.agreed(0, 2, either[consensus.Bit](wrong, 0, 1), consensus.BitValue(1))
		}},
		"a second vote":           {equivocation, func(j *judge, wrong bool) { j.journaled(0, 1, vote(either(wrong, b, a))) }},
		"a ticket before a write": {unjournaled, func(j *judge, wrong bool) { j.drew(either[nodeID](wrong, 1, 0), 1, vote(a).String()) }},
		"a block gone from a store": {lost, func(j *judge, wrong bool) {
			j.kept(0, 1, either(wrong, consensus.Value{}, consensus.HashValue(a)))
		}},
		"a receipt for another block": {lost, func(j *judge, wrong bool) { j.gaveReceipt(0, chain.Receipt{Height: 1, Block: either(wrong, b, a)}) }},
		"a receipt gone": {lost, func(j *judge, wrong bool) {
			r := chain.Receipt{Height: 1, Block: a}
			j.gaveReceipt(0, r)
			j.keptReceipts(0, func(consensus.Hash) (chain.Receipt, error) { return r, either(wrong, chain.ErrNotFound, nil) })
		}},
		"an entry in two blocks": {twice, func(j *judge, wrong bool) {
			j.holds(1, [][]byte{tx}, [][]byte{tx}, true)
			j.holds(2, [][]byte{either(wrong, tx, rawpeer.Tagged(1, tx))}, [][]byte{tx}, true)
		}},
		"a barrier before a transaction": {invalid, func(j *judge, wrong bool) {
			j.holds(1, either(wrong, [][]byte{barrier, tx}, [][]byte{tx, barrier}), [][]byte{tx}, true)
		}},
		"an envelope that was not opened": {invalid, func(j *judge, wrong bool) {
			entries := [][]byte{rawpeer.Tagged(1, tx)}
			j.holds(1, entries, entries, wrong)
		}},
		"a malformed envelope": {invalid, func(j *judge, wrong bool) { j.holds(1, [][]byte{barrier[:20]}, [][]byte{barrier[:20]}, wrong) }},
		"a receipt for other bytes": {lost, func(j *judge, wrong bool) {
			j.holds(1, [][]byte{tx}, [][]byte{tx}, true)
			j.answered(0, action{}, either(wrong, barrier, tx), chain.Receipt{Height: 1})
		}},
		"a retry that applies again": {twice, func(j *judge, wrong bool) { answerTwo(j, either(wrong, "", "key"), 1) }},
		"a repeat taken for a retry": {lost, func(j *judge, wrong bool) { answerTwo(j, either(wrong, "key", ""), 0) }},
		"an old state":               {stale, func(j *judge, wrong bool) { j.readAt(0, either[consensus.Instance](wrong, 1, 2), 2) }},
		"a hidden address": {exposed, func(j *judge, wrong bool) {
			j.outsiderEnded(1, map[peer.ID]bool{either[peer.ID](wrong, "validator", "sentry"): true}, map[peer.ID]nodeID{"validator": 2})
		}},
		"the heap":   {memory, func(j *judge, wrong bool) { j.uses(usage{nodes: 4, heap: 4*heapPerNode + either[int64](wrong, 1, 0)}) }},
		"goroutines": {goroutines, func(j *judge, wrong bool) { j.uses(usage{nodes: 4, conns: 12, goroutines: either(wrong, 1000, 500)}) }},
		"a folder": {disk, func(j *judge, wrong bool) {
			j.uses(usage{folder: 100 << 20, decided: either[int64](wrong, 1, 50) << 20})
		}},
		"authors": {unfair, func(j *judge, wrong bool) { j.authors(either(wrong, 16, 8), 16, 0.25) }},
		"a mute log": {broken, func(j *judge, wrong bool) {
			if !wrong {
				j.drew(0, 1, vote(a).String())
			}
			j.sawTickets()
		}},
		"idle outsiders": {broken, func(j *judge, wrong bool) {
			j.outsiderEnded(either(wrong, 0, 1), nil, nil)
			j.sawOutsiders()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, wrong := range []bool{false, true} {
				j := newJudge(func(*failure) {})
				j.journaled(0, 1, vote(a))
				j.decided(1, decision{value: consensus.HashValue(a)})
				c.play(j, wrong)
				wantFailure(t, j.verdict(), either(wrong, c.want, ""))
			}
		})
	}
}

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// calmPlan has four equal validators in a full mesh, and no trouble.
func calmPlan(protocol eligibility.Protocol, roles ...role) *plan {
	p := &plan{
		seed: 1, protocol: protocol, firstGenesis: protocol != eligibility.Chain, topology: fullMesh, interval: time.Second, maxBlock: 16 << 10, txSize: 32, txPause: time.Second, healAt: 5 * time.Second,
		timing: consensus.Timing{Step: 200 * time.Millisecond, Window: 100 * time.Millisecond, Cap: 400 * time.Millisecond},
	}
	for _, r := range slices.Concat(slices.Repeat([]role{honest}, 4-len(roles)), roles) {
		p.nodes = append(p.nodes, nodePlan{role: r, stake: 1000, reach: 5 * time.Millisecond})
	}
	p.drawTopology(p.seed.draw("topology"))
	return p
}

func TestBrokenNetworksFail(t *testing.T) {
	splitTwins := func(protocol eligibility.Protocol) *plan {
		p := calmPlan(protocol, twinned, twinned)
		p.troubles, p.healAt = []trouble{{kind: refusal, lasts: time.Minute, nodes: []nodeID{1}}}, time.Minute
		return p
	}
	calm := func() *plan { return calmPlan(eligibility.Chain) }
	for name, c := range map[string]struct {
		plan *plan
		// meddle runs beside the play, once that has gone on for three seconds.
		meddle func(*world)
		want   []failureKind
	}{
		"a calm chain":               {calm(), nil, nil},
		"a calm psync":               {calmPlan(eligibility.PartialSync), nil, nil},
		"half of the stake in twins": {splitTwins(eligibility.Chain), nil, []failureKind{fork}},
		"the same in psync":          {splitTwins(eligibility.PartialSync), nil, []failureKind{fork, invalid}},
		"half of the stake away":     {calmPlan(eligibility.Chain, absent, absent), nil, []failureKind{noRecovery}},
		"a node that stays cut off":  {calm(), func(w *world) { w.members[0].machine.SetPaused(true) }, []failureKind{noRecovery}},
		"a halt after the recovery":  {calm(), haltAtHeight(10), []failureKind{tooSlow, censored}},
		"a node that quits":          {calm(), func(w *world) { _ = w.members[0].process.Load().Close() }, []failureKind{stopped}},
		"goroutines that pile up":    {calm(), pileUp, []failureKind{goroutines}},
		"the same in an outsider":    {calm(), func(w *world) { asOutsider(w.ctx, func(context.Context) { pileUp(w) }) }, nil},
		"a folder wiped":             {calm(), wipeFolder, []failureKind{lost}},
		"garbage under an honest id": {calm(), sendGarbage, []failureKind{ban}},
	} {
		t.Run(name, func(t *testing.T) {
			got := playInBubble(t, c.plan, new(trace), func(w *world) {
				if c.meddle != nil && sleep(w.ctx, 3*time.Second) {
					c.meddle(w)
				}
			}).failure
			if got == nil && c.want != nil || got != nil && !slices.Contains(c.want, got.kind) {
				t.Errorf("the verdict is %v, want one of %q", got, c.want)
			}
		})
	}
}

func haltAtHeight(k consensus.Instance) func(*world) {
	return func(w *world) {
		for w.judge.highest() < k {
			if !sleep(w.ctx, pollPause) {
				return
			}
		}
		w.members[0].machine.SetPaused(true)
		w.members[1].machine.SetPaused(true)
	}
}

func pileUp(w *world) {
	for range 1000 {
		w.tasks.Go(func() { <-w.ctx.Done() })
	}
}

func wipeFolder(w *world) {
	m := w.members[0]
	m.bury(kill)
	m.dir += "-empty"
	m.start()
}

// sendGarbage also shows that the judge still knows a ban by its words in the log.
func sendGarbage(w *world) {
	w.members[1].bury(kill)
	h, err := w.machines[1].NewHost(w.identity(1))
	if !w.judge.must(err) {
		return
	}
	p := rawpeer.New(h, rawpeer.Config{NetworkID: w.genesis.ID()})
	link, err := p.Dial(w.ctx, w.peers[0], rawpeer.Tickets)
	if err == nil {
		forged := consensus.Ticket{Sender: 1 << 20, Proof: []byte("forged")}
		for k := range consensus.Instance(8) {
			_ = link.SendFrame(rawpeer.Frame{ // the ban may come first
				Instance: k + 1, Tickets: []consensus.Ticket{forged},
				Claim: consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.HashValue(consensus.Hash{1})},
			})
		}
		sleep(w.ctx, time.Second)
		link.Close()
	}
	p.Close()
	w.judge.must(errors.Join(err, h.Close()))
	w.judge.failf(broken, "no ban was seen")
}

// Faulty validators whose blocks no node would take would try next to nothing.
func TestFaultyValidatorsCanWriteBlocks(t *testing.T) {
	for _, r := range []role{scripted, twinned} {
		written := 0
		for s := seed(1); s <= 4 && written == 0; s++ {
			p := calmPlan(eligibility.Chain, r)
			// Honest nodes wait for no proposer that has not announced itself.
			p.seed, p.habits = s, faulty.Habits{Announce: 1, Prompt: 1}
			o := playInBubble(t, p, new(trace), nil)
			wantFailure(t, o.failure, "")
			written += o.byFaulty
		}
		if written == 0 {
			t.Errorf("%s, with a quarter of the stake, wrote none of 64 blocks", r)
		}
	}
}

// A plan's habits and outsiders are drawn seldom, so each that concerns envelopes and links is played once.
func TestFalseLinksAndEnvelopesDoNoHarm(t *testing.T) {
	for _, firstGenesis := range []bool{false, true} {
		p := calmPlan(eligibility.Chain, scripted)
		p.firstGenesis, p.txPause, p.healAt = firstGenesis, 200*time.Millisecond, time.Minute
		// With seed 1 a script speaks as the first release does.
		p.seed, p.habits = 2, faulty.Habits{Announce: 1, Prompt: 1, Envelopes: 1}
		for _, kind := range []outsider.Kind{outsider.FalseLinks, outsider.Echo, outsider.Barriers, outsider.BadEnvelopes} {
			p.outsiders = append(p.outsiders, outsiderPlan{kind: kind, count: 3, targets: p.public(), rate: outsider.Rate{Messages: 20, Bytes: 8 << 10}})
		}
		o := playInBubble(t, p, new(trace), nil)
		if wantFailure(t, o.failure, ""); o.failure == nil && o.script.Envelopes == 0 {
			t.Error("the script made no block with envelopes")
		}
	}
}

func TestBubbleReportsALeak(t *testing.T) {
	wantFailure(t, inBubble(t, frozenAfter, func() outcome {
		go func() { <-make(chan struct{}) }()
		return outcome{}
	}).failure, leak)
}

func TestBubbleReportsAFrozenClock(t *testing.T) {
	var mu sync.Mutex
	mu.Lock()
	wantFailure(t, inBubble(t, 50*time.Millisecond, func() outcome {
		mu.Lock()
		select {} // the bubble must not end after its test
	}).failure, frozen)
}

func TestSummarySeesASlightBias(t *testing.T) {
	p := calmPlan(eligibility.Chain, scripted)
	for byFaulty, want := range map[int]bool{4: false, 6: true} {
		var sum summary
		for range 100 {
			sum.add(p, outcome{blocks: 16, byFaulty: byFaulty})
		}
		if sum.unfair() != want {
			t.Errorf("a quarter of the stake wrote %d of each 16 blocks, and unfair is %v", byFaulty, !want)
		}
	}
}

// A plan that broke the promise's terms would blame the nodes unjustly, and one that is never drawn tests nothing.
func TestPlansKeepTheTermsAndCoverEverything(t *testing.T) {
	missing := map[string]bool{}
	for _, want := range []string{
		"4 nodes", "16 nodes", "chain sampled false", "chain sampled true", "psync sampled false", "psync sampled true", "skewed", "ecvrf",
		"chain first genesis true", "chain first genesis false",
		string(scripted), string(twinned), string(rogue), string(fullMesh), string(sparse), string(line), string(sentries), string(bootstrapOnly),
	} {
		missing[want] = true
	}
	for _, kind := range troubleKinds {
		missing[string(kind)] = true
	}
	for _, kind := range outsider.Kinds {
		missing[string(kind)] = true
	}
	for s := range seed(1000) {
		p := drawPlan(s)
		if !p.withinBound() || p.diameter() == len(p.nodes) || len(p.nodes) < 4 || len(p.nodes) > 16 {
			t.Fatalf("outside the terms:\n%s", p)
		}
		if again := drawPlan(s); again.String() != p.String() {
			t.Fatalf("one seed drew two plans:\n%s\n%s", p, again)
		}
		drawn := []string{fmt.Sprint(len(p.nodes), " nodes"), fmt.Sprint(p.protocol, " sampled ", p.sampledFor > 0), string(p.topology), either(p.real, "ecvrf", "")}
		drawn = append(drawn, fmt.Sprint(p.protocol, " first genesis ", p.firstGenesis))
		for _, n := range p.nodes {
			drawn = append(drawn, string(n.role), either(n.stake%1000 > 0, "skewed", ""))
		}
		for _, trouble := range p.troubles {
			drawn = append(drawn, string(trouble.kind))
		}
		for _, o := range p.outsiders {
			drawn = append(drawn, string(o.kind))
		}
		for _, name := range drawn {
			delete(missing, name)
		}
	}
	if len(missing) > 0 {
		t.Errorf("never drawn: %q", slices.Sorted(maps.Keys(missing)))
	}
}

func TestChooseSeeds(t *testing.T) {
	for _, c := range []struct{ seeds, shard, want string }{
		{"7", "1/1", "[7]"}, {"1-3, 9", "1/1", "[1 2 3 9]"}, {"1-6", "1/2", "[2 4 6]"}, {"1-6", "2/2", "[1 3 5]"},
		{"3-1", "1/1", "TOMBOLA_SEEDS"}, {"x", "1/1", "TOMBOLA_SEEDS"}, {"1-2000000", "1/1", "TOMBOLA_SEEDS"},
		{"1", "0/2", "TOMBOLA_SHARD"}, {"1", "3/2", "TOMBOLA_SHARD"},
	} {
		seeds, err := chooseSeeds(c.seeds, c.shard)
		if got := fmt.Sprint(seeds, err); !strings.Contains(got, c.want) {
			t.Errorf("seeds %q and shard %q gave %s, want %s", c.seeds, c.shard, got, c.want)
		}
	}
}
