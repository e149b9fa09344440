package wholenode

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/seam"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// stopWithin is how soon a node must stop by itself once a write has failed.
const stopWithin = 5 * time.Second

// A member is an honest node, through all its restarts.
type member struct {
	world   *world
	id      nodeID
	machine *virtualnet.Machine
	key     keys.PublicKey // nil for an observer
	dir     string
	log     *slog.Logger

	clockError, appDelay atomic.Int64 // nanoseconds
	pauses               atomic.Int32
	// dying is held by the one trouble that may end the process and start the next.
	dying   atomic.Bool
	process atomic.Pointer[process]
}

// A process is a running node.
type process struct {
	*node.Node
	life *life
	// stopped is closed once the node has shut down, for whatever reason.
	stopped chan struct{}
	// mayStop is set once the test has given it a reason to.
	mayStop atomic.Bool
	release func() error
	tasks   sync.WaitGroup
}

func (m *member) journalPath() string { return filepath.Join(m.dir, "journal") }

func (m *member) storePath() string {
	if m.world.plan.protocol == eligibility.Chain {
		return filepath.Join(m.dir, "blocks.db")
	}
	return filepath.Join(m.dir, "decisions.db")
}

func (m *member) now() time.Time {
	return time.Now().Add(m.world.plan.nodes[m.id].skew + time.Duration(m.clockError.Load()))
}

func (m *member) start() {
	w, l := m.world, &life{member: m, dead: make(chan struct{})}
	h, err := m.machine.NewHost(w.identity(int(m.id)))
	if !w.judge.must(err) {
		return
	}
	cfg := w.nodeConfig(m.id, m.dir, m.log)
	if cfg.Network.Host = h; cfg.App != nil {
		cfg.App = &watchedLedger{life: l}
	}
	before := w.judge.acknowledgedBy(m.id)
	n, err := node.Start(seam.With(w.witnessed(m.id), seam.Node{
		Now: m.now, Journal: func(j *journal.Journal) seam.Journal { return mortalJournal{j, l} },
	}), cfg)
	if err != nil {
		w.judge.failf(stopped, "%s does not start: %v", m.id, errors.Join(err, h.Close()))
		return
	}
	p := &process{Node: n, life: l, stopped: make(chan struct{}), release: h.Close}
	m.process.Store(p)
	for _, k := range before {
		w.judge.kept(m.id, k, p.stored(k))
	}
	events := n.Subscribe(context.Background())
	p.tasks.Go(func() {
		defer close(p.stopped)
		for e := range events {
			m.log.Info("final", "height", e.Height, "txs", e.Txs)
			if e.Value != nil {
				w.agreed(m.id, e.Height, *e.Value)
			}
		}
		if !p.mayStop.Load() {
			w.judge.failf(stopped, "%s stopped by itself: %v", m.id, n.Close())
		}
	})
	if cfg.App == nil {
		ctx, stop := context.WithCancel(w.ctx)
		p.tasks.Go(func() { <-p.stopped; stop() })
		p.tasks.Go(func() {
			w.giveInputs(ctx, n, int(m.id), func(k consensus.Instance, bit consensus.Bit) { w.agreed(m.id, k, bit) })
		})
	}
}

// stored is what the node's store holds for an instance, or the zero Value.
func (p *process) stored(k consensus.Instance) (v consensus.Value) {
	if b, err := p.Block(k); err == nil {
		return consensus.HashValue(b.Hash())
	}
	if d, err := p.Decision(k); err == nil {
		return consensus.BitValue(d.Value)
	}
	return v
}

// bury kills the process if it still lives, and leaves its folder as its death did.
func (m *member) bury(kind troubleKind) {
	p := m.process.Swap(nil)
	if p == nil {
		return
	}
	p.mayStop.Store(true)
	p.life.dieNow(kind)
	m.machine.Crash(false)
	_ = p.Close() // its writes have been failing
	p.tasks.Wait()
	m.world.judge.must(errors.Join(p.release(), os.WriteFile(m.journalPath(), p.life.remains, 0o600)))
}

func (m *member) suffer(t *trouble) {
	ctx := m.world.ctx
	switch t.kind {
	case pause:
		m.machine.SetPaused(m.pauses.Add(1) > 0)
		sleep(ctx, t.lasts)
		m.machine.SetPaused(m.pauses.Add(-1) > 0)
	case wrongClock, slowApp:
		setting := map[troubleKind]*atomic.Int64{wrongClock: &m.clockError, slowApp: &m.appDelay}[t.kind]
		setting.Add(int64(t.amount))
		sleep(ctx, t.lasts)
		setting.Add(-int64(t.amount))
	default:
		if p := m.process.Load(); p != nil && !m.dying.Swap(true) {
			defer m.dying.Store(false)
			m.end(p, t)
			if sleep(ctx, t.lasts) {
				m.start()
			}
		}
	}
}

// end lets the process die at the trouble's write, or kills it if it has stopped writing.
func (m *member) end(p *process, t *trouble) {
	p.mayStop.Store(true)
	patience := time.After(2 * m.world.plan.pace())
	if t.kind == fullStore {
		m.world.judge.must(failWrites(m.storePath()))
		select {
		case <-p.stopped:
		case <-patience:
		}
	} else {
		p.life.setDoom(t)
		select {
		case <-p.life.dead:
		case <-patience:
		}
	}
	if t.kind == fullJournal && p.life.isDead() {
		select {
		case <-p.stopped:
		case <-time.After(stopWithin):
			m.world.judge.failf(ranOn, "%s still runs %s after its journal failed", m.id, stopWithin)
		}
	}
	m.bury(t.kind)
}
