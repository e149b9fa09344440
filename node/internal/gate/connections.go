package gate

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"sync"
)

// connections keeps their number within a limit, and the idle ones within half of it, since
// each holds buffers and a goroutine. A newcomer is never left waiting: it
// takes the place of the longest idle connection of the origin that has most idle ones.
// One counts as idle unless a request that was admitted on it is being served.
type connections struct {
	limit int

	mu        sync.Mutex // guards the rest
	open      map[net.Conn]*connection
	idle      map[netip.Prefix]*list.List // of *connection, the oldest first; none is empty
	idleCount int
	clock     uint64
}

type connection struct {
	net.Conn
	origin netip.Prefix
	place  *list.Element // nil unless it is idle
	since  uint64
}

type connectionKey struct{}

func newConnections(limit int) *connections {
	return &connections{limit: limit, open: map[net.Conn]*connection{}, idle: map[netip.Prefix]*list.List{}}
}

// accept is the server's ConnContext.
func (cs *connections) accept(ctx context.Context, conn net.Conn) context.Context {
	if displaced := cs.add(conn); displaced != nil {
		if secure, ok := displaced.(*tls.Conn); ok {
			displaced = secure.NetConn() // its own Close may wait to write
		}
		_ = displaced.Close() // its client may have been first
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

func (cs *connections) add(conn net.Conn) (displaced net.Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c := &connection{Conn: conn, origin: originOf(conn.RemoteAddr().String())}
	cs.open[conn] = c
	if cs.markIdle(c); len(cs.open) <= cs.limit && cs.idleCount <= cs.limit/2 {
		return nil
	}
	var victim *connection
	most := 0
	for _, queue := range cs.idle {
		oldest := queue.Front().Value.(*connection)
		if queue.Len() > most || queue.Len() == most && oldest.since < victim.since {
			victim, most = oldest, queue.Len()
		}
	}
	cs.remove(victim)
	return victim.Conn
}

// observe is the server's ConnState.
func (cs *connections) observe(conn net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		cs.with(conn, cs.remove)
	}
}

// hold keeps the request's connection from being displaced, until release is called.
func (cs *connections) hold(r *http.Request) (release func()) {
	conn, _ := r.Context().Value(connectionKey{}).(net.Conn)
	cs.with(conn, cs.markBusy)
	return func() { cs.with(conn, cs.markIdle) }
}

// with changes a connection, unless it has gone.
func (cs *connections) with(conn net.Conn, change func(*connection)) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c := cs.open[conn]; c != nil {
		change(c)
	}
}

func (cs *connections) markIdle(c *connection) {
	cs.markBusy(c)
	if cs.idle[c.origin] == nil {
		cs.idle[c.origin] = list.New()
	}
	cs.clock++
	cs.idleCount++
	c.place, c.since = cs.idle[c.origin].PushBack(c), cs.clock
}

func (cs *connections) markBusy(c *connection) {
	if c.place == nil {
		return
	}
	queue := cs.idle[c.origin]
	if queue.Remove(c.place); queue.Len() == 0 {
		delete(cs.idle, c.origin)
	}
	c.place = nil
	cs.idleCount--
}

func (cs *connections) remove(c *connection) {
	cs.markBusy(c)
	delete(cs.open, c.Conn)
}
