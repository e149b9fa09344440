package p2p

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	// A peer has answerTimeout to start its answer, and must then keep up slowestRate
	// bytes a second.
	answerTimeout = 5 * time.Second
	slowestRate   = 256 << 10
	// A link on which this many requests in a row time out is made anew. After an
	// outage TCP can wait minutes to try again.
	deadLinkTimeouts = 3

	// What one peer is served: requests at once, and bytes. Each request counts as
	// requestBytes at least.
	maxServing      = 32
	servedPerSecond = 64 << 20
	servedBurst     = consensus.MaxBlockSize + replyRoom
	requestBytes    = 16 << 10
)

// ask sends one request on a stream of its own, so that a large answer holds up no ticket.
func (n *Network) ask(p peer.ID, q request) ([]byte, error) {
	answer, err := n.exchange(p, q)
	dead := false
	n.neighbours.with(p, func(s *neighbour) {
		if s.timeouts++; !os.IsTimeout(err) {
			s.timeouts = 0
		}
		dead = s.timeouts == deadLinkTimeouts
	})
	if dead {
		n.log.Debug("a peer has stopped answering", "peer", p.String())
		n.disconnect(p)
	}
	return answer, err
}

func (n *Network) exchange(p peer.ID, q request) ([]byte, error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(n.ctx, "only neighbours are asked"), answerTimeout)
	defer cancel()
	s, err := n.host.NewStream(ctx, p, n.names.repair)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(n.ctx, func() { _ = s.Reset() })()
	var answer []byte
	if err = writeMessage(s, q.encode()); err == nil {
		answer, err = readMessage(s, n.cfg.MaxBlockSize+replyRoom)
	}
	return answer, finish(s, err)
}

// blame cuts the peer off if err shows that it sent what no honest node would.
func (n *Network) blame(p peer.ID, err error) {
	if errors.Is(err, consensus.ErrInvalid) || errors.Is(err, wire.ErrMalformed) {
		n.guard.invalid(p, err)
	} else if n.ctx.Err() == nil {
		n.log.Debug("a request failed", "peer", p.String(), "error", err.Error())
	}
}

func (n *Network) serve(s network.Stream) {
	if !n.begin() {
		_ = s.Reset()
		return
	}
	defer n.tasks.Done()
	defer context.AfterFunc(n.ctx, func() { _ = s.Reset() })()

	p := s.Conn().RemotePeer()
	var asker *neighbour
	n.neighbours.with(p, func(record *neighbour) {
		if record.serving < maxServing {
			record.serving++
			asker = record
		} else {
			n.counters.requests.Add(1)
		}
	})
	if asker == nil || n.guard.banned(p) {
		n.guard.waste(p, wasteRequest)
		_ = s.Reset()
		return
	}
	defer n.neighbours.with(p, func(*neighbour) { asker.serving-- })
	if err := finish(s, n.respond(s, p, asker.served)); err != nil {
		n.blame(p, err)
	}
}

func (n *Network) respond(s network.Stream, p peer.ID, served *rate.Limiter) error {
	data, err := readMessage(s, maxRequest)
	if err != nil {
		return err
	}
	q, err := decodeRequest(data)
	if err != nil {
		return err
	}
	if err := served.WaitN(n.ctx, max(len(data), requestBytes)); err != nil {
		return err
	}
	answer, err := n.answer(p, q)
	if err != nil {
		// Not wrapped: whatever its kind, the fault is not the asker's.
		n.log.Error("cannot serve a request", "instance", q.instance, "error", err.Error())
		return errors.New("no answer")
	}
	// The bytes are paid for by the wait before the peer's next request.
	served.ReserveN(time.Now(), min(len(answer), servedBurst))
	return writeMessage(s, answer)
}

func (n *Network) answer(p peer.ID, q request) ([]byte, error) {
	pool := n.relay.pool(q.instance)
	switch {
	case q.kind == askSummary:
		n.catchUp.hear(p, q.summary)
		return n.catchUp.summarize().appendTo(nil), nil
	case q.kind == askBundle:
		return n.transactions.bundle(q.hash), nil
	case q.kind == askBlock && pool != nil:
		return pool.Block(consensus.HashValue(q.hash)), nil
	case q.kind == askBlock:
		return nil, nil
	case q.kind == askRecords:
		return n.exportRecords(q.instance, q.count)
	case pool != nil && (!n.archived(q.instance) || !q.whole && !n.archived(q.instance+1)):
		// To a peer that is only just behind, a few tickets are cheaper than the record.
		return missing(pool, q).encode()
	default:
		return n.exportRecords(q.instance, maxRecords)
	}
}

func finish(s network.Stream, err error) error {
	if err != nil {
		_ = s.Reset()
	} else {
		_ = s.Close()
	}
	return err
}

func transferDeadline(size int) time.Time {
	return time.Now().Add(answerTimeout + time.Duration(size/slowestRate)*time.Second)
}

func writeMessage(s network.Stream, message []byte) error {
	_ = s.SetWriteDeadline(transferDeadline(len(message)))
	// A short message goes in one packet, and a long one is not copied.
	head := min(len(message), 4096)
	if _, err := s.Write(append(wire.AppendUint(nil, len(message)), message[:head]...)); err != nil || head == len(message) {
		return err
	}
	_, err := s.Write(message[head:])
	return err
}

func readMessage(s network.Stream, limit int) ([]byte, error) {
	_ = s.SetReadDeadline(transferDeadline(0))
	r := bufio.NewReaderSize(s, 512)
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	if size > uint64(limit) {
		return nil, fmt.Errorf("%w: a message of %d bytes is over the limit of %d", wire.ErrMalformed, size, limit)
	}
	_ = s.SetReadDeadline(transferDeadline(int(size)))
	message := make([]byte, size)
	_, err = io.ReadFull(r, message)
	return message, err
}
