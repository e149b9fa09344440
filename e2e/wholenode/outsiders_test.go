package wholenode

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/testkit/outsider"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
)

// An outsiderPlan is a gang of peers with no stake, who misbehave alike.
type outsiderPlan struct {
	kind  outsider.Kind
	count int
	// lasts is 0 for a gang that stays to the end.
	at, lasts time.Duration
	targets   []nodeID
	// rate is the whole gang's.
	rate outsider.Rate
	// together puts the gang at one address.
	together bool
	// as is the rogue whose machine and id it has, or nil.
	as *nodeID
}

func (o outsiderPlan) stays() bool { return o.lasts == 0 }

func (o outsiderPlan) String() string {
	when := fmt.Sprint("from ", o.at)
	if !o.stays() {
		when = fmt.Sprintf("at %s for %s", o.at, o.lasts)
	}
	if o.as != nil {
		when += fmt.Sprint(", as ", *o.as)
	}
	return fmt.Sprintf("%s: %d outsiders, %s, at %v, with %d messages and %d bytes a second, one address %v",
		when, o.count, o.kind, o.targets, o.rate.Messages, o.rate.Bytes, o.together)
}

// drawOutsiders makes crowds and floods rare, as they are most of a run's cost.
func (p *plan) drawOutsiders(d draw) {
	public := p.public()
	for range among(d, 0, 0, 0, 1, 1, 1, 2, 2, 3) {
		o := outsiderPlan{
			kind: among(d, outsider.Kinds...), count: among(d, 1, 1, 1, 2, 3, 4, 12+d.IntN(5)), together: d.oneIn(3),
			at: among(d, 0, time.Duration(d.Int64N(int64(p.healAt))).Round(time.Millisecond)), rate: d.rate(),
		}
		for _, i := range d.Perm(len(public))[:min(len(public), among(d, 1, 4, 4, len(public)))] {
			o.targets = append(o.targets, public[i])
		}
		slices.Sort(o.targets)
		p.outsiders = append(p.outsiders, o)
	}
}

func (d draw) rate() outsider.Rate {
	return outsider.Rate{Messages: among(d, 10, 10, 30, 30, 100, 1000), Bytes: among(d, 8<<10, 8<<10, 64<<10, 256<<10)}
}

func (p *plan) drawRogues(d draw) {
	for _, id := range p.with(rogue) {
		p.outsiders = append(p.outsiders, outsiderPlan{kind: among(d, outsider.Kinds...), count: 1, targets: p.public(), rate: d.rate(), as: &id})
	}
}

// drawSurge adds a gang that sends far more than a test could afford for long.
func (p *plan) drawSurge(d draw) {
	if !d.oneIn(4) {
		return
	}
	const lasts = 1500 * time.Millisecond
	public := p.public()
	p.outsiders = append(p.outsiders, outsiderPlan{
		kind: among(d, outsider.Kinds...), count: 2 + d.IntN(5), together: d.oneIn(3), targets: public[:min(len(public), 5)],
		at: time.Duration(d.Int64N(int64(p.healAt))).Round(time.Millisecond), lasts: lasts, rate: outsider.Rate{Messages: 16_000, Bytes: 2 << 20},
	})
}

// startOutsiders returns what ends them, and has the judge hear their accounts.
func (w *world) startOutsiders() (dismiss func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var running sync.WaitGroup
	for gang, o := range w.plan.outsiders {
		var machine *virtualnet.Machine
		for i := range o.count {
			if machine == nil || !o.together {
				machine = w.net.NewMachine(0)
			}
			cfg := outsider.Config{
				Kind: o.kind, Seed: w.plan.seed.draw(fmt.Sprint("outsider ", gang, " ", i)).Uint64(),
				NetworkID: w.genesis.ID(), Targets: w.infos(o.targets), NewHost: w.freshHosts(machine, fmt.Sprintf("%s#%d.%d", o.kind, gang, i)),
				Rate:         outsider.Rate{Messages: max(o.rate.Messages/o.count, 1), Bytes: o.rate.Bytes / o.count},
				MaxBlockSize: w.genesis.Chain.MaxBlockSize, MaxTxSize: w.genesis.Chain.MaxTxSize, Lottery: w.genesis.Lottery,
			}
			if o.as != nil {
				cfg.NewHost = func() (host.Host, error) { return w.machines[*o.as].NewHost(w.identity(int(*o.as))) }
			}
			running.Go(func() {
				ctx, leave := context.WithTimeout(ctx, o.at+cmp.Or(o.lasts, time.Hour))
				defer leave()
				if sleep(ctx, o.at) {
					asOutsider(ctx, func(ctx context.Context) { w.runOutsider(ctx, cfg) })
				}
			})
		}
	}
	return func() {
		cancel()
		if running.Wait(); slices.ContainsFunc(w.plan.outsiders, outsiderPlan.stays) {
			w.judge.sawOutsiders()
		}
	}
}

// freshHosts gives all of an outsider's identities one name in the trace.
func (w *world) freshHosts(m *virtualnet.Machine, name string) func() (host.Host, error) {
	return func() (host.Host, error) {
		h, err := m.NewHost(nil)
		if err == nil {
			w.logs.name(h.ID(), name)
		}
		return h, err
	}
}

func (w *world) runOutsider(ctx context.Context, cfg outsider.Config) {
	stats, err := outsider.Run(ctx, cfg)
	w.trace.Info("an outsider ends", "kind", cfg.Kind, "identities", stats.Identities, "links", stats.Links,
		"messages", stats.Messages, "bytes", stats.Bytes, "withheld", stats.Withheld)
	if w.judge.must(err) {
		w.judge.outsiderEnded(stats.Links, stats.Learned, w.hiddenPeers())
	}
}

func (w *world) hiddenPeers() map[peer.ID]nodeID {
	hidden := map[peer.ID]nodeID{}
	for i, n := range w.plan.nodes {
		if n.hidden {
			hidden[w.peers[i].ID] = nodeID(i)
		}
	}
	return hidden
}
