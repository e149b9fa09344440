package discovery

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
)

// startMDNS returns the function that stops it. A machine with no multicast
// interface gets a warning, since its other ways of finding peers still work.
func (d *Discovery) startMDNS() (stop func()) {
	service := mdns.NewMdnsService(d.cfg.Host, d.cfg.Names.MDNS, d)
	if err := service.Start(); err != nil {
		d.cfg.Logger.Warn("mDNS is not available; peers must be given by address", "error", err.Error())
	}
	return func() {
		// Close never returns if the service's browser failed to start.
		closed := make(chan struct{})
		go func() {
			_ = service.Close()
			close(closed)
		}()
		select {
		case <-closed:
		case <-time.After(2 * time.Second):
		}
	}
}

// HandlePeerFound is told of each peer once, so the book must do the retrying.
func (d *Discovery) HandlePeerFound(info peer.AddrInfo) {
	d.book.markConnected(info)
	d.wake.Send()
}
