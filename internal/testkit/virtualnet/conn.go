package virtualnet

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	core "github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
)

// A conn is one end of a connection.
type conn struct {
	transport *transport
	machine   *Machine
	other     *conn
	out       pipe

	ready   sync.Cond
	waiting []*stream
	streams map[*stream]bool
	err     error // why it has ended
}

func connect(from, to *transport, link *Link) (*conn, *conn) {
	var ends [2]conn
	for i, t := range [...]*transport{from, to} {
		c := &ends[i]
		c.transport, c.machine, c.other, c.streams = t, t.machine, &ends[1-i], map[*stream]bool{}
		c.ready.L, c.out.from, c.out.link = &t.machine.n.mu, c, link
		t.machine.conns[c] = true
	}
	return &ends[0], &ends[1]
}

func (c *conn) LocalPeer() peer.ID                   { return c.transport.id }
func (c *conn) RemotePeer() peer.ID                  { return c.other.transport.id }
func (c *conn) RemotePublicKey() crypto.PubKey       { return c.other.transport.key }
func (c *conn) LocalMultiaddr() multiaddr.Multiaddr  { return c.transport.addr }
func (c *conn) RemoteMultiaddr() multiaddr.Multiaddr { return c.other.transport.addr }
func (c *conn) Transport() core.Transport            { return c.transport }
func (*conn) Scope() network.ConnScope               { return &network.NullScope{} }
func (*conn) As(any) bool                            { return false }

func (*conn) ConnState() network.ConnectionState {
	return network.ConnectionState{Transport: "virtual"}
}

func (c *conn) IsClosed() bool {
	c.ready.L.Lock()
	defer c.ready.L.Unlock()
	return c.err != nil
}

func (c *conn) Close() error { return c.CloseWithError(network.ConnNoError) }

func (c *conn) CloseWithError(code network.ConnErrorCode) error {
	c.ready.L.Lock()
	defer c.ready.L.Unlock()
	c.hangUp(code)
	return nil
}

// hangUp ends this side now, and the other once it has had what is on its way.
func (c *conn) hangUp(code network.ConnErrorCode) {
	if c.err == nil {
		c.out.send(0, func() { c.other.end(&network.ConnError{Remote: true, ErrorCode: code}) })
		c.end(&network.ConnError{ErrorCode: code})
	}
}

// end ends this side, and tells the other nothing.
func (c *conn) end(err error) {
	if c.err != nil {
		return
	}
	c.err, c.waiting = err, nil
	delete(c.machine.conns, c)
	for s := range c.streams {
		s.abort(&network.StreamError{TransportError: err})
	}
	c.ready.Broadcast()
}

func (c *conn) endAfter(d time.Duration) {
	time.AfterFunc(d, func() {
		c.ready.L.Lock()
		defer c.ready.L.Unlock()
		c.end(errDropped)
	})
}

func (c *conn) OpenStream(ctx context.Context) (network.MuxedStream, error) {
	c.ready.L.Lock()
	defer c.ready.L.Unlock()
	if c.err != nil {
		return nil, c.err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ours, theirs := newStreams(c)
	c.streams[ours] = true
	c.out.send(0, func() {
		c.other.streams[theirs], c.other.waiting = true, append(c.other.waiting, theirs)
		c.other.ready.Signal()
	})
	return ours, nil
}

func (c *conn) AcceptStream() (network.MuxedStream, error) {
	c.ready.L.Lock()
	defer c.ready.L.Unlock()
	for len(c.waiting) == 0 && c.err == nil {
		c.ready.Wait()
	}
	if c.err != nil {
		return nil, c.err
	}
	s := c.waiting[0]
	c.waiting[0], c.waiting = nil, c.waiting[1:]
	return s, nil
}
