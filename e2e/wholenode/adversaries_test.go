package wholenode

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/faulty"
	"github.com/tombola-bft/tombola/node"
)

func (w *world) startScript() {
	p := w.plan
	if !p.hasScript() {
		return
	}
	cfg := faulty.Config{
		Genesis: w.genesis, Seed: uint64(p.seed), Habits: p.habits, Dust: p.dustKeys(),
		Targets: w.infos(p.public()), Logger: w.logs.logger("script", nil),
	}
	for _, id := range p.with(scripted) {
		if h, err := w.machines[id].NewHost(w.identity(int(id))); w.judge.must(err) {
			cfg.Keys, cfg.Hosts = append(cfg.Keys, p.key(id)), append(cfg.Hosts, h)
		}
	}
	w.script = faulty.NewScript(cfg)
	w.tasks.Go(func() {
		w.script.Run(w.ctx)
		for _, h := range cfg.Hosts {
			w.judge.must(h.Close())
		}
	})
}

func (w *world) startTwins() {
	p := w.plan
	for i, id := range p.with(twinned) {
		for _, machine := range [...]int{int(id), len(p.nodes) + i} {
			name := fmt.Sprintf("twin%d", machine)
			twin := faulty.Twin{
				Node:    w.nodeConfig(id, filepath.Join(w.dir, name), nil),
				NewHost: func() (host.Host, error) { return w.machines[machine].NewHost(w.identity(machine)) },
			}
			if p.protocol == eligibility.Chain {
				twin.Node.App = &twinLedger{name: name}
			} else {
				twin.Drive = func(ctx context.Context, n *node.Node) {
					w.giveInputs(ctx, n, machine, func(consensus.Instance, consensus.Bit) {})
				}
			}
			w.tasks.Go(func() { w.judge.must(twin.Run(w.ctx)) })
		}
	}
}
