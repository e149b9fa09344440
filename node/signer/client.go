package signer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

const (
	redialPause = 250 * time.Millisecond
	// maxInFlight is how many requests may await their replies.
	maxInFlight = 64
)

// A Remote names a signer, and the key that it must hold.
type Remote struct {
	Address Address
	Key     keys.PublicKey
	// Dial replaces TCP, if it is set.
	Dial func(ctx context.Context, network, hostPort string) (net.Conn, error)
}

// A Client is an [engine.Signer]. It keeps one connection, and dials again when that fails.
type Client struct {
	remote   Remote
	hostPort string
	id       peer.ID
	network  consensus.Hash
	identity *libp2ptls.Identity

	calls chan call
	state atomic.Pointer[linkState]
	stop  context.CancelFunc
	done  chan struct{}
}

// A linkState is a working connection, or the lack of one.
type linkState struct {
	// ended has the reason as its cause.
	ended context.Context
}

type call struct {
	request []byte
	reply   chan<- []byte // with room for it
	sent    time.Time
}

// Connect returns at once, and dials until Close.
func Connect(remote Remote, network consensus.Hash, identity keys.Secret) (c *Client, err error) {
	if len(remote.Key) == 0 {
		return nil, errors.New("a node that uses a signer needs the validator's public key")
	}
	if remote.Dial == nil {
		remote.Dial = new(net.Dialer).DialContext
	}
	c = &Client{remote: remote, network: network, calls: make(chan call), done: make(chan struct{})}
	if c.hostPort, c.id, err = remote.Address.split(); err != nil {
		return nil, err
	}
	if c.identity, err = newIdentity(identity); err != nil {
		return nil, err
	}
	c.setAway(errors.New("it has not answered yet"))
	var ctx context.Context
	ctx, c.stop = context.WithCancel(context.Background())
	go func() {
		defer close(c.done)
		for ctx.Err() == nil {
			c.setAway(c.converse(ctx))
			select {
			case <-ctx.Done():
			case <-time.After(redialPause):
			}
		}
	}()
	return c, nil
}

// Close ends the link.
func (c *Client) Close() error {
	c.stop()
	<-c.done
	return nil
}

func (c *Client) setAway(cause error) {
	ended, end := context.WithCancelCause(context.Background())
	end(cause)
	c.state.Store(&linkState{ended})
}

// Away is part of [engine.Signer].
func (c *Client) Away() string {
	if cause := context.Cause(c.state.Load().ended); cause != nil {
		return fmt.Sprintf("the signer at %s is away: %v. Voting resumes when it is back", c.hostPort, cause)
	}
	return ""
}

// Sign is part of [engine.Signer]. It fails at once while the signer is away.
func (c *Client) Sign(ctx context.Context, request engine.SignRequest) (engine.SignReply, error) {
	ended, reply := c.state.Load().ended, make(chan []byte, 1)
	for calls := c.calls; ; {
		select {
		case calls <- call{request: encodeRequest(request), reply: reply}:
			calls = nil
		case data := <-reply:
			return decodeReply(data)
		case <-ended.Done():
			return engine.SignReply{}, context.Cause(ended)
		case <-ctx.Done():
			return engine.SignReply{}, ctx.Err()
		}
	}
}

// converse runs one connection, and returns why it is over.
func (c *Client) converse(ctx context.Context) error {
	dialing, cancel := context.WithTimeout(ctx, patience)
	raw, err := c.remote.Dial(dialing, "tcp", c.hostPort)
	if cancel(); err != nil {
		return err
	}
	ended, end := context.WithCancelCause(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer end(nil)
	tasks.Go(func() {
		<-ended.Done()
		_ = raw.Close()
	})
	conn, err := c.greet(raw)
	if err != nil {
		return err
	}
	c.state.Store(&linkState{ended})
	inFlight := make(chan call, maxInFlight)
	tasks.Go(func() { end(receive(ended, conn, inFlight)) })
	end(c.send(ended, conn, inFlight))
	return context.Cause(ended)
}

func (c *Client) greet(raw net.Conn) (net.Conn, error) {
	conn, _, err := secure(raw, tls.Client, c.identity, c.id)
	if err != nil {
		return nil, err
	}
	data, err := readFrame(conn, maxReply)
	if err != nil {
		return nil, fmt.Errorf("it sent no greeting, as when this peer's id is not in its --allow (%w)", err)
	}
	switch g, err := decodeGreeting(data); {
	case err != nil:
		return nil, err
	case g.network != c.network:
		return nil, fmt.Errorf("it signs for network %s, and ours is %s", g.network, c.network)
	case !bytes.Equal(g.key, c.remote.Key):
		return nil, fmt.Errorf("it holds the key %s, and this node expects %s", g.key, c.remote.Key)
	}
	return conn, nil
}

// send does not wait for one reply before the next request. They come in order.
func (c *Client) send(ended context.Context, conn net.Conn, inFlight chan<- call) error {
	for {
		var next call
		select {
		case next = <-c.calls:
		case <-time.After(heartbeat):
			next = call{request: encodeRequest(engine.SignRequest{}), reply: make(chan []byte, 1)}
		case <-ended.Done():
			return nil
		}
		next.sent = time.Now()
		select {
		case inFlight <- next:
		case <-ended.Done():
			return nil
		}
		if err := errors.Join(conn.SetWriteDeadline(next.sent.Add(patience)), writeFrame(conn, next.request)); err != nil {
			return err
		}
	}
}

func receive(ended context.Context, conn net.Conn, inFlight <-chan call) error {
	for {
		select {
		case <-ended.Done():
			return nil
		case next := <-inFlight:
			if err := conn.SetReadDeadline(next.sent.Add(patience)); err != nil {
				return err
			}
			reply, err := readFrame(conn, maxReply)
			if err != nil {
				return err
			}
			next.reply <- reply
		}
	}
}
