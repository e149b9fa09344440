package peers

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// Guard returns a stream handler that runs as one of the tasks, and only for a peer that
// is admitted. An embedder's host has no gate of ours, so each protocol needs this. The
// handler's context ends with the network, and the stream is then reset.
func (t *Table) Guard(group *tasks.Group, handle func(context.Context, network.Stream)) network.StreamHandler {
	return func(s network.Stream) {
		p := s.Conn().RemotePeer()
		if t.Banned(p) {
			t.Disconnect(p)
		}
		served := t.Admits(p) && group.Do(func() {
			defer context.AfterFunc(group.Context(), func() { _ = s.Reset() })()
			handle(group.Context(), s)
		})
		if !served {
			_ = s.Reset()
		}
	}
}

// OneStreamPerPeer lets a peer have one stream of a protocol, since each that is not being read
// holds a buffer. A new one ends the one before. The handler's context also ends with
// the connection, which a handler that is made to wait would not otherwise notice.
func (t *Table) OneStreamPerPeer(handle func(context.Context, network.Stream)) func(context.Context, network.Stream) {
	var mu sync.Mutex // guards open
	open := map[peer.ID]*context.CancelFunc{}
	return func(ctx context.Context, s network.Stream) {
		p := s.Conn().RemotePeer()
		ctx, cancel := t.Connections.While(ctx, s.Conn())
		defer cancel()
		defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
		mu.Lock()
		if before := open[p]; before != nil {
			(*before)()
		}
		open[p] = &cancel
		mu.Unlock()

		handle(ctx, s)
		_ = s.Reset()
		mu.Lock()
		defer mu.Unlock()
		if open[p] == &cancel {
			delete(open, p)
		}
	}
}

// Connections ends contexts when their connections close. Its zero value is ready, and
// must be told of each close.
type Connections struct {
	mu      sync.Mutex // guards waiting
	waiting map[network.Conn]map[*context.CancelFunc]bool
}

// While returns a context that ends with the connection at the latest.
func (c *Connections) While(ctx context.Context, conn network.Conn) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiting == nil {
		c.waiting = map[network.Conn]map[*context.CancelFunc]bool{}
	}
	if c.waiting[conn] == nil {
		c.waiting[conn] = map[*context.CancelFunc]bool{}
	}
	if c.waiting[conn][&cancel] = true; conn.IsClosed() {
		cancel()
	}
	return ctx, func() {
		cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		if delete(c.waiting[conn], &cancel); len(c.waiting[conn]) == 0 {
			delete(c.waiting, conn)
		}
	}
}

// Closed tells of a connection that has closed.
func (c *Connections) Closed(conn network.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for cancel := range c.waiting[conn] {
		(*cancel)()
	}
}
