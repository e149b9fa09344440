package wholenode

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/p2p"
)

// This file has what the first release lacks, and scripts/first-release-faults replaces it.

func (j mortalJournal) Rewrite(k consensus.Instance, records []consensus.Record) error {
	return j.write(func() error { return j.Journal.Rewrite(k, records) }, func() {})
}

// hide gives a validator behind sentries, or a sentry, its settings.
func hide(cfg *p2p.Config, hidden bool, private []peer.ID) {
	cfg.NoDiscovery, cfg.Private = hidden, private
}

func setVersion(o *genesis.Options, first bool) {
	if o.Version = genesis.LatestVersion; first {
		o.Version = genesis.Version1
	}
}

// envelopes reports whether the chain has keys and barriers.
func (w *world) envelopes() bool { return w.genesis.Version >= genesis.Version2 }

func (p *process) act(ctx context.Context, tx []byte, key string) (chain.Receipt, error) {
	return p.SubmitAction(ctx, chain.Action{Tx: tx, Key: key})
}

// readLatest returns the height that a linearizable query has read.
func (p *process) readLatest(ctx context.Context) (consensus.Instance, error) {
	answer, err := p.Query(ctx, chain.Query{Linearizable: true})
	return answer.Height, err
}

// entriesOf returns the block's transactions and barriers as it carries them.
func entriesOf(b *chain.Block) [][]byte { return b.Entries() }

func setRest(c *genesis.Chain, rest time.Duration) { c.EmptyBlockInterval = rest }

func storeFirst(s *chain.State) { s.StoreFirst = true }
