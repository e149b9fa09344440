package wholenode

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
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
