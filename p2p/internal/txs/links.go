package txs

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	// linkQueue is how many bytes of notices may wait for one peer. Those that are not
	// trusted get half, so that they cannot crowd out the rest.
	linkQueue = 128 << 10
	// A stream that has been idle or stuck for linkIdle is closed.
	linkIdle = 30 * time.Second
	// reopenPause follows a stream that failed.
	reopenPause = 250 * time.Millisecond
)

// links are the streams on which the node tells of bundles. They are apart from those of
// the tickets, which must never wait behind transactions.
type links struct {
	mu   sync.Mutex // guards each, and every link's queue; it comes before the table's
	each map[peer.ID]*link
}

type link struct {
	queue []byte
	wake  tasks.Signal
}

// announce queues an encoded notice for the peer.
func (g *Gossip) announce(p peer.ID, notice []byte, trusted bool) {
	g.links.mu.Lock()
	defer g.links.mu.Unlock()
	l := g.links.each[p]
	if l == nil {
		l = &link{wake: tasks.NewSignal()}
		g.links.each[p] = l
		g.cfg.Tasks.Go(func() { g.runLink(p, l) })
	}
	if size := len(l.queue) + len(notice); size > linkQueue || !trusted && size > linkQueue/2 {
		g.cfg.Counters.Transactions.Add(1)
		return
	}
	l.queue = wire.AppendBytes(l.queue, notice)
	l.wake.Send()
}

// runLink writes the link's notices until its stream fails or idles.
func (g *Gossip) runLink(p peer.ID, l *link) {
	ctx := g.cfg.Tasks.Context()
	if g.write(ctx, p, l) != nil {
		tasks.Sleep(ctx, reopenPause)
	}
	g.links.mu.Lock()
	defer g.links.mu.Unlock()
	if len(l.queue) > 0 && g.cfg.Table.IsOpen(p) && l.fresh() {
		g.cfg.Tasks.Go(func() { g.runLink(p, l) })
	} else {
		delete(g.links.each, p)
	}
}

// fresh reports whether notices have come that no stream has been tried for.
func (l *link) fresh() bool { return len(l.wake) > 0 }

func (g *Gossip) write(ctx context.Context, p peer.ID, l *link) error {
	<-l.wake
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "only neighbours are told"), fetch.AnswerTimeout)
	defer cancel()
	s, err := g.cfg.Host.NewStream(opening, p, g.cfg.Protocol)
	if err != nil {
		return err
	}
	ctx, stop := g.cfg.Table.Connections.While(ctx, s.Conn())
	defer stop()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	defer func() { _ = s.Reset() }()
	idle := time.NewTimer(linkIdle)
	defer idle.Stop()
	for {
		g.links.mu.Lock()
		batch := l.queue
		l.queue = nil
		g.links.mu.Unlock()
		if len(batch) > 0 {
			_ = s.SetWriteDeadline(time.Now().Add(linkIdle))
			if _, err := s.Write(batch); err != nil {
				return err
			}
		}
		idle.Reset(linkIdle)
		select {
		case <-l.wake:
		case <-idle.C:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
