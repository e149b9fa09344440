package wholenode

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p"
)

// hide gives a validator behind sentries, or a sentry, its settings. The first release has
// none, so scripts/first-release-faults replaces this file.
func hide(cfg *p2p.Config, hidden bool, private []peer.ID) {
	cfg.NoDiscovery, cfg.Private = hidden, private
}
