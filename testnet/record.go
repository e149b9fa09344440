package testnet

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p"
)

// A recorder watches the hosts. Nothing that it learns reaches an honest one.
type recorder struct {
	n  *Network
	mu sync.Mutex // guards run
	run
}

// A run is what a recorder knows of the instances from first to last.
type run struct {
	first, last consensus.Instance
	over        chan struct{} // closed when every honest host has ended

	start   time.Time
	before  []p2p.Stats
	done    []bool
	waiting int
	failed  error
	latest  stepID
	steps   map[stepID]*Step
	sent    []consensus.Verified
	sum     Result
}

type stepID struct {
	instance  consensus.Instance
	iteration consensus.Iteration
	kind      consensus.Kind
}

func stepOf(instance *consensus.Setup, c consensus.Claim) stepID {
	return stepID{instance.Instance, c.Iteration, c.Kind}
}

// compare puts Terminate, which has no iteration, last.
func (s stepID) compare(t stepID) int {
	return cmp.Or(cmp.Compare(s.instance, t.instance), cmp.Compare(s.kind/consensus.Terminate, t.kind/consensus.Terminate),
		cmp.Compare(s.iteration, t.iteration), cmp.Compare(s.kind, t.kind))
}

func (n *Network) newRecorder() *recorder {
	return &recorder{n: n}
}

func (r *recorder) begin(first, last consensus.Instance) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.n
	honest := n.cfg.Nodes - n.cfg.Faulty
	r.run = run{
		first: first, last: last, over: make(chan struct{}), waiting: honest, steps: map[stepID]*Step{}, done: make([]bool, len(n.hosts)),
		sum: Result{Committee: n.setup.Committee, Step: n.cfg.Step, Honest: honest},
	}
	for _, h := range n.hosts {
		r.before, r.sum.Nodes = append(r.before, h.net.Stats()), append(r.sum.Nodes, Node{Fault: h.fault})
	}
}

// covers reports whether the instance is part of the run.
func (r *run) covers(instance *consensus.Setup) bool {
	return r.first <= instance.Instance && instance.Instance <= r.last
}

// now starts the run's clock at its first call.
func (r *recorder) now() time.Duration {
	if r.start.IsZero() {
		r.start = time.Now()
	}
	return time.Since(r.start)
}

func (r *recorder) step(instance *consensus.Setup, c consensus.Claim) *Step {
	id := stepOf(instance, c)
	if r.steps[id] == nil {
		r.steps[id] = &Step{Instance: id.instance, Iteration: id.iteration, Kind: id.kind, Needed: instance.Threshold(id.kind)}
	}
	return r.steps[id]
}

func (r *recorder) ticket(v consensus.Verified) Ticket {
	return Ticket{Sender: v.Sender(), Value: v.Claim().Value, Seats: v.Seats(), At: r.now()}
}

func (r *recorder) began(h *host, input consensus.Value) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sum.Nodes[h.index].Input = input
}

// hooks follow an honest host. The first host also tells when each ticket arrives.
func (r *recorder) hooks(h *host) (hooks engine.InstanceHooks) {
	if h.honest() {
		hooks.Attempted, hooks.Late = r.attempted, r.late
	}
	if h.honest() && h.index == 0 {
		hooks.Counted = r.counted
	}
	return hooks
}

func (r *recorder) late(_ *consensus.Setup, tickets []consensus.Verified) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sum.Late += len(tickets)
}

func (r *recorder) counted(instance *consensus.Setup, fresh []consensus.Verified) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.covers(instance) {
		step := r.step(instance, fresh[0].Claim())
		for _, v := range fresh {
			step.Arrivals = append(step.Arrivals, r.ticket(v))
		}
	}
}

func (r *recorder) attempted(instance *consensus.Setup, c consensus.Claim, won bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.covers(instance) {
		return
	}
	r.now()
	r.step(instance, c).Attempts++
	if won || c.Kind != consensus.Propose {
		r.sum.MulticastsIfEveryone++
	}
	if id := stepOf(instance, c); c.Kind != consensus.Terminate && id.compare(r.latest) > 0 {
		r.latest = id
	}
}

// A tap is a host's network, with what passes through it recorded.
type tap struct {
	*p2p.Network
	h *host
	r *recorder
}

func (r *recorder) tap(h *host) tap { return tap{h.net, h, r} }

func (t tap) Multicast(pool *engine.Pool, v consensus.Verified) {
	t.r.spoke(t.h, pool.Setup(), v)
	t.Network.Multicast(pool, v)
}

func (r *recorder) spoke(h *host, instance *consensus.Setup, v consensus.Verified) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.covers(instance) {
		return
	}
	step, ticket := r.step(instance, v.Claim()), r.ticket(v)
	if step.Speakers, r.sent = append(step.Speakers, ticket), append(r.sent, v); h.honest() {
		r.sum.Multicasts++
	}
	if h.index == 0 {
		step.Arrivals = append(step.Arrivals, ticket)
	}
}

// sentSince returns the tickets sent after the first count. They are read-only.
func (r *recorder) sentSince(count int) []consensus.Verified {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sent[count:]
}

// ended notes a host's last decision, or why it has none.
func (r *recorder) ended(h *host, value consensus.Value, iteration consensus.Iteration, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.done[h.index] {
		return
	}
	r.done[h.index] = true
	if node := &r.sum.Nodes[h.index]; err == nil {
		node.Value, node.DecidedAt = value, r.now()
	}
	if !h.honest() {
		return
	}
	if r.failed = cmp.Or(r.failed, err); err == nil {
		r.sum.Decided++
		r.sum.Iterations = max(r.sum.Iterations, iteration)
	}
	if r.waiting--; r.waiting == 0 {
		r.measure()
		close(r.over)
	}
}

func (r *recorder) hasEnded(h *host) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.done[h.index]
}

// failure is the first honest host's error.
func (r *recorder) failure() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failed
}

func (r *recorder) progress(stage Stage) Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Progress{Stage: stage, Done: r.sum.Decided, Total: r.sum.Honest, Kind: r.latest.kind, Iteration: r.latest.iteration}
}

// measure reads the clock and the hosts' counters.
func (r *recorder) measure() {
	r.sum.Elapsed = r.now()
	var tickets, bytes, dropped uint64
	for i, h := range r.n.hosts {
		now, before, node := h.net.Stats(), r.before[i], &r.sum.Nodes[i]
		node.Tickets, node.Bytes = now.Tickets-before.Tickets, now.BytesReceived-before.BytesReceived
		tickets, bytes, dropped = tickets+node.Tickets, bytes+node.Bytes, dropped+now.Drops.Total()-before.Drops.Total()
	}
	hosts := float64(len(r.n.hosts))
	r.sum.TicketsPerNode, r.sum.BytesPerNode, r.sum.Dropped = float64(tickets)/hosts, float64(bytes)/hosts, dropped
}

func (r *recorder) result() *Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting > 0 {
		r.measure()
	}
	result := r.sum
	result.Nodes = slices.Clone(result.Nodes)
	for _, id := range slices.SortedFunc(maps.Keys(r.steps), stepID.compare) {
		step := *r.steps[id]
		step.Speakers, step.Arrivals = slices.Clone(step.Speakers), slices.Clone(step.Arrivals)
		result.Steps = append(result.Steps, step)
	}
	if result.Agreement = result.verdict(nil) == nil; result.Agreement {
		result.Value = result.Nodes[0].Value
	} else if result.Decided == 0 {
		result.Iterations = r.latest.iteration
	}
	return &result
}
