package wholenode

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p"
)

// hide does nothing, as the first release has no settings for sentries. The links alone hide a validator.
func hide(*p2p.Config, bool, []peer.ID) {}
