package chain

import (
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain/internal/evidence"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/height"
	"github.com/tombola-bft/tombola/chain/internal/intake"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/mempool"
	"github.com/tombola-bft/tombola/chain/internal/snapshot"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// assemble makes the parts. None of them calls the application yet.
func (d *Driver) assemble() (err error) {
	d.rules = validity.NewRules(d.cfg.Genesis)
	cfg, rules := &d.cfg, d.rules
	var snapshotter Snapshotter
	if cfg.SnapshotInterval > 0 {
		if snapshotter, err = cfg.snapshotter(); err != nil {
			return err
		}
	}
	if d.ledger, err = ledger.Open(ledger.Options{Rules: rules, Path: cfg.Path, NoSync: cfg.NoSync, Logger: cfg.Logger}); err != nil {
		return err
	}
	d.life = lifecycle.New(func(err error) { cfg.Logger.Error("the chain stops", "height", d.ledger.Tip().Height, "error", err) })
	if d.snapshots, err = snapshot.Open(snapshot.Config{
		Dir: cfg.folder("snapshots"), App: snapshotter, Interval: cfg.SnapshotInterval, Rules: rules, Ledger: d.ledger, Life: d.life, Logger: cfg.Logger,
	}); err != nil {
		return errors.Join(fmt.Errorf("the snapshots: %w", err), d.ledger.Close())
	}
	d.mempool, d.evidence = mempool.New(cfg.Mempool.Txs, cfg.Mempool.Bytes), evidence.NewPool(cfg.Accused)
	d.executor = execution.New(execution.Config{
		Genesis: cfg.Genesis, App: cfg.App, Ledger: d.ledger, Life: d.life, Committed: d.committed, HaltHeight: cfg.HaltHeight,
		KeepBlocks: cfg.KeepBlocks, Snapshots: d.snapshots, Logger: cfg.Logger,
	})
	d.intake = intake.New(intake.Config{
		Rules: rules, Mempool: d.mempool, TTL: cfg.Mempool.TTL, Executor: d.executor, Ledger: d.ledger, Life: d.life,
	})
	d.heights = height.NewRunner(height.Config{
		Rules: rules, Ledger: d.ledger, Executor: d.executor, Mempool: d.mempool, Arrivals: d.mempool, Evidence: d.evidence,
		Voter: cfg.Voter, Journal: cfg.Journal, SecretProposers: cfg.SecretProposers, Now: cfg.Now, Logger: cfg.Logger,
		HaltHeight: cfg.HaltHeight, Unheard: cfg.Unheard, Hooks: cfg.Hooks, InstanceHooks: append([]engine.InstanceHooks{{Equivocated: d.evidence.Equivocated}}, cfg.InstanceHooks...),
	})
	return nil
}

func (d *Driver) committed(b *Block) {
	d.evidence.Committed(b)
	if d.cfg.Committed != nil {
		d.cfg.Committed(b)
	}
}

func gossipOf(network Network) intake.Gossip {
	if relayer, ok := network.(Relayer); ok {
		return relayer.RelayTransactions
	}
	return func(run engine.TxRun, trusted bool) {
		if trusted {
			network.SendTransactions(run.Txs)
		}
	}
}
