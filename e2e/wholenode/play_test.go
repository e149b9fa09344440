package wholenode

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/faulty"
)

const (
	pollPause  = 100 * time.Millisecond
	meterPause = time.Second
)

// An outcome is what came of a seed.
type outcome struct {
	failure *failure
	// blocks are those that were demanded of a chain, and byFaulty those among them.
	blocks, byFaulty int
	// recovery and pace are the parts of their allowances that were used.
	recovery, pace float64
	script         faulty.Effects
	// traces are for the checker in proof/.
	traces string
}

// play runs the trouble, heals it, and makes its demands while the adversaries go on.
func (w *world) play() (o outcome) {
	background := runtime.NumGoroutine()
	w.startScript()
	for _, id := range w.plan.with(honest) {
		w.members[id].start()
	}
	w.startTwins()
	dismissOutsiders := w.startOutsiders()
	w.tasks.Go(func() { w.meter(background) })
	if w.plan.protocol == eligibility.Chain {
		w.tasks.Go(w.load)
	}
	var troubles sync.WaitGroup
	for i := range w.plan.troubles {
		troubles.Go(func() { w.suffer(&w.plan.troubles[i]) })
	}
	sleep(w.ctx, w.plan.healAt)
	troubles.Wait()
	if w.ctx.Err() == nil {
		w.trace.Info("healed")
		o = w.demand()
	}
	if w.ctx.Err() == nil {
		w.audit()
	}
	w.describeNodes()
	dismissOutsiders()
	// What goes wrong from here on comes of the test's own tearing down.
	if o.failure = w.judge.verdict(); w.script != nil {
		o.script = w.script.Effects()
	}
	w.end()
	for _, m := range w.members {
		m.bury(kill)
	}
	w.tasks.Wait()
	o.traces = w.recording.String()
	return o
}

func (w *world) demand() (o outcome) {
	p := w.plan
	// The next height may have been decided already, with nobody honest knowing.
	o.recovery = w.await(noRecovery, w.judge.highest()+2, reconnection+p.allowance(2))
	first, limit := w.judge.highest()+1, p.allowance(p.demanded())
	last := first + consensus.Instance(p.demanded()) - 1

	ctx, cancel := context.WithTimeout(w.ctx, limit)
	defer cancel()
	var client sync.WaitGroup
	defer client.Wait()
	id, final := among(p.seed.draw("client"), p.with(honest)...), error(nil)
	if p.protocol == eligibility.Chain {
		client.Go(func() { final = w.submit(ctx, id, action{name: "last="}) })
	}
	var again, read error
	if w.envelopes() {
		client.Go(func() { again = w.submit(ctx, id, action{"last=", "again"}) })
		client.Go(func() { read = w.read(ctx, id) })
	}
	o.pace = w.await(tooSlow, last, limit)
	client.Wait()
	if err := errors.Join(final, again, read); err != nil {
		w.judge.failf(censored, "a client of %s had no answer in %s: %v", id, limit, err)
	}
	if p.protocol == eligibility.Chain {
		o.blocks = p.demanded()
		o.byFaulty, _ = w.judge.blocks(first, last)
		w.judge.authors(o.byFaulty, o.blocks, p.faultyShare())
	}
	return o
}

// await fails unless every honest node has the instance in time. It returns the part of
// the time that this took.
func (w *world) await(kind failureKind, k consensus.Instance, limit time.Duration) float64 {
	w.trace.Info("demanding", "height", k, "within", limit)
	start, from, ids := time.Now(), w.judge.highest(), w.plan.with(honest)
	for behind := ids; len(behind) > 0 && sleep(w.ctx, pollPause); {
		if behind = w.judge.behind(ids, k); len(behind) > 0 && time.Since(start) > limit {
			w.judge.failf(kind, "%v lack %d after %s, in which the first node went from %d to %d", behind, k, limit, from, w.judge.highest())
		}
	}
	return float64(time.Since(start)) / float64(limit)
}

// audit reads back all that each node has acknowledged.
func (w *world) audit() {
	w.judge.sawTickets()
	for id, m := range w.members {
		p := m.process.Load()
		for _, k := range w.judge.acknowledgedBy(id) {
			w.judge.kept(id, k, p.stored(k))
		}
		w.judge.keptReceipts(id, p.Receipt)
		if s := p.Status(); w.plan.nodes[id].stake > 0 && !s.Voting {
			w.judge.failf(halted, "%s does not vote: %s", id, s.VotingReason)
		}
	}
}

func (w *world) meter(background int) {
	for tick := 0; sleep(w.ctx, meterPause); tick++ {
		u := usage{nodes: len(w.machines), conns: w.net.Connections(), maxBlock: int64(w.plan.maxBlock)}
		running, stacks := goroutinesInUse(background + u.goroutineLimit())
		if u.goroutines, u.heap = running-background, heapInUse(u.heapLimit()); u.goroutines > u.goroutineLimit() {
			w.logs.attach(stacks)
		}
		if tick%8 == 0 {
			for _, m := range w.members {
				u.folder = max(u.folder, folderSize(m.dir))
			}
			_, size := w.judge.blocks(1, w.judge.highest())
			u.decided = int64(size)
		}
		w.judge.uses(u)
	}
}

// describeNodes ends the trace with what each node holds.
func (w *world) describeNodes() {
	for _, id := range w.plan.with(honest) {
		if p := w.members[id].process.Load(); p != nil {
			s := p.Status()
			var audience, others []peer.ID
			for _, p := range s.PeerList {
				if p.Mesh {
					audience = append(audience, p.ID)
				} else {
					others = append(others, p.ID)
				}
			}
			log := w.members[id].log
			log.Info("status", "height", s.Height, "mempool", s.MempoolTxs, "sends tickets to", audience, "other peers", others)
			for _, open := range s.Open {
				log.Info("holds", "instance", open.Instance, "iteration", open.Iteration, "tickets", open.Tickets)
			}
		}
	}
}
