package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

const (
	// statusPause is the time between a stream's status events. They also keep proxies
	// from closing it.
	statusPause = time.Second
	// replayBytes is how much of old blocks all streams together may read each second. Each
	// block counts for at least leastReplayed.
	replayBytes   = 64 << 20
	leastReplayed = 4 << 10
	// liveBlocks is how near the last block a stream counts as live.
	liveBlocks = 16
)

// A stream sends server-sent events. Once it has begun, its end is the only way to tell of a failure.
type stream struct {
	*server
	filter
	w http.ResponseWriter
}

func (s *server) events(w http.ResponseWriter, r *http.Request) error {
	f, err := parseFilter(r)
	if err != nil {
		return err
	}
	isChain := s.node.Genesis().Protocol() == eligibility.Chain
	if !isChain && (f.types[txEvent] || f.from.height > 0) {
		return s.checkChain()
	}
	if isChain && f.from.height > 0 {
		// A stream that went on further up would hide what its reader has missed.
		if f.from.height = max(f.from.height, s.node.Genesis().FirstHeight()); f.from.height < s.node.OldestBlock() {
			return &chain.PrunedError{Height: f.from.height, Oldest: s.node.OldestBlock()}
		}
	}
	release, err := s.limits.Streams.Take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds events back
	if out := (stream{s, f, w}); r.Method != http.MethodHead && isChain {
		out.blocks(r.Context())
	} else if r.Method != http.MethodHead {
		out.decisions(r.Context())
	}
	return nil
}

func (s stream) decisions(ctx context.Context) {
	events := s.node.Subscribe(ctx)
	ticker := time.NewTicker(statusPause)
	defer ticker.Stop()
	for sent := s.heartbeat(""); sent; {
		select {
		case <-ticker.C:
			sent = s.heartbeat("")
		case e, open := <-events:
			sent = open && send(s, "", decisionEvent, e) && s.flush()
		}
	}
}

// blocks reads from the store, so a slow reader misses nothing.
func (s stream) blocks(ctx context.Context) {
	next := s.from
	next.height = cmp.Or(next.height, s.node.Height()+1)
	live := s.node.Height() + 1
	for beat := time.Now(); ctx.Err() == nil; {
		if !time.Now().Before(beat) {
			var id string
			if s.chosen && next.index == 0 {
				id = fmt.Sprint(next.height - 1)
			}
			if beat = time.Now().Add(statusPause); !s.heartbeat(id) {
				return
			}
		}
		waiting, cancel := context.WithDeadline(ctx, beat)
		err := s.node.WaitFor(waiting, next.height)
		if cancel(); errors.Is(err, context.DeadlineExceeded) {
			continue
		}
		if err != nil || !s.block(ctx, next, next.height >= live) {
			return
		}
		next = cursor{height: next.height + 1}
	}
}

func (s stream) block(ctx context.Context, at cursor, isNew bool) bool {
	b, err := s.node.Overview(at.height)
	if err != nil {
		return false
	}
	if at.height+liveBlocks < s.node.Height() && s.replay.WaitN(ctx, min(max(b.Size, leastReplayed), replayBytes)) != nil {
		return false
	}
	if s.types[txEvent] && b.Txs > at.index {
		receipts, err := s.receipts.of(at.height)
		if err != nil {
			return false
		}
		for _, r := range receipts[at.index:] {
			if s.admits(r.Events) && !send(s, fmt.Sprintf("%d.%d", r.Height, r.Index), txEvent, receiptOf(r)) {
				return false
			}
		}
	}
	e := node.Event{Height: b.Height, Hash: b.Hash(), Txs: b.Txs, Time: b.Time}
	if isNew {
		e.Time = time.Now()
	}
	return send(s, fmt.Sprint(b.Height), blockEvent, e) && s.flush()
}

// heartbeat may give an id, so that a reader that has had no event yet can resume too.
func (s stream) heartbeat(id string) bool {
	switch {
	case id != "":
		gate.AllowWriting(s.w)
		fmt.Fprintf(s.w, "id: %s\n\n", id)
	case !s.types[statusEvent]:
		gate.AllowWriting(s.w)
		fmt.Fprint(s.w, ":\n\n")
	}
	return (!s.types[statusEvent] || send(s, "", statusEvent, s.node.Status())) && s.flush()
}

func (s stream) flush() bool { return http.NewResponseController(s.w).Flush() == nil }

// send writes one event, if its type is wanted. JSON holds no line break, so no text can forge another.
func send[T any](s stream, id, name string, body T) bool {
	if !s.types[name] {
		return true
	}
	if id != "" {
		id = "id: " + id + "\n"
	}
	data, err := json.Marshal(body)
	if err == nil {
		gate.AllowWriting(s.w)
		_, err = fmt.Fprintf(s.w, "%sevent: %s\ndata: %s\n\n", id, name, data)
	}
	return err == nil
}

// lastReceipts lets the streams share one reading of the newest block.
type lastReceipts struct {
	node *node.Node

	mu       sync.Mutex // guards the rest
	height   consensus.Instance
	receipts func() ([]chain.Receipt, error)
}

func (l *lastReceipts) of(height consensus.Instance) ([]chain.Receipt, error) {
	read := sync.OnceValues(func() ([]chain.Receipt, error) { return l.node.Receipts(height) })
	l.mu.Lock()
	if height > l.height {
		l.height, l.receipts = height, read
	} else if height == l.height {
		read = l.receipts
	}
	l.mu.Unlock()
	return read()
}
