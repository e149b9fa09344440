package p2p

import (
	"context"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

var _ engine.SnapshotNetwork = (*Network)(nil)

// SnapshotPeers lists the neighbours, but for those of the first release.
func (n *Network) SnapshotPeers() (list []engine.SnapshotPeer) {
	view, bootstrap := n.table.View(), idsAt(n.cfg.Bootstrap)
	for _, p := range view.Neighbours {
		if n.table.IsOpen(p) && !peers.In(view.FirstRelease, p) {
			list = append(list, engine.SnapshotPeer{ID: string(p), Named: view.Standing(p) == peers.Named || slices.Contains(bootstrap, p)})
		}
	}
	return list
}

// AskForSnapshot is part of [engine.SnapshotNetwork]. Once it returns, accept is not called again.
func (n *Network) AskForSnapshot(ctx context.Context, from []string, request []byte, limit int, accept func(string, []byte) error) bool {
	if len(from) == 0 {
		return false
	}
	sources := make([]peer.ID, len(from))
	for i, id := range from {
		sources[i] = peer.ID(id)
	}
	var mu sync.Mutex // guards the two below, and is held around accept
	over, accepted := false, false
	ended := make(chan struct{}, 1)
	f := n.fetch.Start(fetch.Job{
		Request: message.Request{Kind: message.AskSnapshot, Snapshot: request}, Class: fetch.Consensus, Limit: limit,
		Accept: func(_ context.Context, p peer.ID, answer []byte) (bool, error) {
			mu.Lock()
			defer mu.Unlock()
			if over || accepted {
				return true, nil
			}
			err := accept(string(p), answer)
			accepted = err == nil
			return accepted, err
		},
		Ended: func(bool) { ended <- struct{}{} },
	}, sources...)
	select {
	case <-ended:
	case <-ctx.Done():
	case <-n.tasks.Context().Done():
	}
	f.Cancel()
	mu.Lock()
	defer mu.Unlock()
	over = true
	return accepted
}
