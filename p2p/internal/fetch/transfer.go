package fetch

import (
	"bufio"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// AnswerTimeout is how long a peer may go without sending or taking a byte. Over a
	// whole message it must keep up slowestRate bytes a second.
	AnswerTimeout = 5 * time.Second
	slowestRate   = 256 << 10
	// A transfer lags if, at its pace so far, it needs this many hedge delays more.
	delaysToFinish = 8
)

// A transfer is one source's try at an answer.
type transfer struct {
	peer   peer.ID
	rank   rank
	began  time.Time
	cancel context.CancelFunc

	// Its goroutine writes these. The times count from began, and are 0 until the answer starts.
	size, received atomic.Int64
	first, last    atomic.Int64
	answered       atomic.Bool
}

// lagsAt returns when the transfer should be hedged if nothing more comes. A source
// can trickle junk at any pace, so against a better one its progress counts for nothing.
func (t *transfer) lagsAt(now time.Time, hedgeDelay time.Duration, against rank) time.Time {
	early := t.began.Add(hedgeDelay)
	switch {
	case t.rank < against && against > stranger || now.Before(early):
		return early
	case t.answered.Load():
		return now.Add(hedgeDelay)
	}
	size, received := t.size.Load(), t.received.Load()
	flowing := now.Sub(t.began) - time.Duration(t.first.Load())
	// A stream is slow to start, so its pace tells nothing at first.
	if flowing > 2*hedgeDelay && float64(flowing)*float64(size-received) > float64(delaysToFinish*hedgeDelay)*float64(received) {
		return now
	}
	return early.Add(time.Duration(t.last.Load()))
}

func (s *Scheduler) run(ctx context.Context, job Job, t *transfer) (accepted bool, err error) {
	standing := s.cfg.Table.Standing(t.peer)
	if standing == peers.Stranger {
		if err := s.cfg.Table.Throttle(ctx, t.peer); err != nil {
			return false, err
		}
	}
	reserve := s.memory[job.Class].reserve(t.peer, standing, t.cancel)
	defer reserve.release()
	answer, err := s.exchange(ctx, job, t, reserve)
	if err == nil {
		t.answered.Store(true)
		accepted, err = job.Accept(ctx, t.peer, answer)
	}
	if !accepted && standing == peers.Stranger {
		s.cfg.Table.Charge(t.peer, peers.WasteOf(int(t.received.Load())))
	}
	return accepted, err
}

func (s *Scheduler) exchange(ctx context.Context, job Job, t *transfer, reserve *reservation) (answer []byte, err error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "only neighbours are asked"), AnswerTimeout)
	defer cancel()
	id := s.cfg.Protocol
	if !job.Request.Kind.InFirstRelease() {
		id = s.cfg.LaterProtocol
	}
	stream, err := s.cfg.Host.NewStream(opening, t.peer, id)
	if err != nil {
		return nil, err
	}
	defer func() { closeStream(stream, err) }()
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	request := job.Request.Encode()
	_ = stream.SetDeadline(transferDeadline(len(request)))
	if err := message.Write(stream, request); err != nil {
		return nil, err
	}
	in := bufio.NewReaderSize(stream, 512)
	size, err := message.ReadLength(in, s.cfg.MaxAnswer)
	if err != nil {
		return nil, err
	}
	if size > job.Limit {
		return nil, fmt.Errorf("an answer of %d bytes, where at most %d could be of use", size, job.Limit)
	}
	t.size.Store(int64(size))
	t.first.Store(int64(max(time.Since(t.began), 1)))
	t.last.Store(t.first.Load())
	end, renewed := transferDeadline(size), time.Time{}
	return message.ReadBody(in, size, func(received, held int) {
		now := time.Now()
		t.received.Store(int64(received))
		t.last.Store(int64(now.Sub(t.began)))
		reserve.resize(held)
		if received < size && now.Sub(renewed) > time.Second {
			renewed = now
			_ = stream.SetReadDeadline(now.Add(min(AnswerTimeout, end.Sub(now))))
		}
	})
}

func closeStream(s network.Stream, err error) {
	if err != nil {
		_ = s.Reset()
	} else {
		_ = s.Close()
	}
}

func transferDeadline(size int) time.Time {
	return time.Now().Add(AnswerTimeout + time.Duration(size/slowestRate)*time.Second)
}
