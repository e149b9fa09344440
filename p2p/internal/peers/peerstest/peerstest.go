// Package peerstest makes tables of peers for the tests of the parts that read one.
package peerstest

import (
	"cmp"
	"log/slog"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// NewTable fills in what the configuration lacks, and adds the neighbours.
func NewTable(cfg peers.Config, neighbours ...peer.ID) *peers.Table {
	if cfg.Changed == nil {
		cfg.Changed = func(_, _ *peers.View) {}
	}
	if cfg.Disconnect == nil {
		cfg.Disconnect = func(peer.ID) {}
	}
	cfg.Counters, cfg.Logger = new(counters.Set), cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	table := peers.NewTable(cfg)
	for _, p := range neighbours {
		Join(table, p)
	}
	return table
}

// Join makes the peer a neighbour.
func Join(table *peers.Table, p peer.ID) {
	table.SetJoined(p, true)
	table.Opened(p, false)
}
