package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node"
)

const (
	// A peer sends something each second, so a stream that is silent for this long is lost.
	streamSilence = 15 * time.Second
	// A stream that lasts this long has worked, though it brought nothing new.
	steadyStream = 2 * time.Second
	maxEventSize = 128 << 20
)

// A Filter says what a subscription gets. The zero value gets each new block or decision.
type Filter struct {
	// From is the first height. With 0 it is the next that comes.
	From consensus.Instance
	// Receipts asks for those of the transactions, each before its block.
	Receipts bool
	// Match asks for receipts too, but only for those with an event for each condition: TYPE,
	// or TYPE.KEY=VALUE.
	Match []string
	// NoBlocks leaves out the blocks.
	NoBlocks bool
}

// An Update has one of its fields set.
type Update struct {
	// Block tells of a block, or of an agreement's decision.
	Block   *node.Event
	Receipt *Receipt
}

// Subscribe follows GET /events until ctx ends or the loop is left. If the stream breaks, it
// goes on where it was, so that no block or receipt is missed or comes twice. Decisions have no
// order to go on from, so those made during a break are missed. An error is the last thing
// that it yields.
func (c *Client) Subscribe(ctx context.Context, f Filter) iter.Seq2[Update, error] {
	values, types := url.Values{"match": f.Match}, "status"
	if !f.NoBlocks {
		types += ",block,decision"
	}
	if f.Receipts || len(f.Match) > 0 {
		types += ",tx"
	}
	if values.Set("types", types); f.From > 0 {
		values.Set("from", fmt.Sprint(f.From))
	}
	return func(yield func(Update, error) bool) {
		s := subscription{client: c, path: "/events?" + values.Encode(), yield: yield, tries: c.backoff()}
		for {
			err := s.follow(ctx)
			if err == nil {
				return
			}
			if err = s.tries.after(ctx, err); err != nil {
				yield(Update{}, cmp.Or(ctx.Err(), err))
				return
			}
		}
	}
}

type subscription struct {
	client *Client
	path   string
	yield  func(Update, error) bool
	tries  *backoff
	lastID string
}

// follow reads one stream. It returns nil if no more is wanted.
func (s *subscription) follow(parent context.Context) error {
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	silence := time.AfterFunc(streamSilence, cancel)
	defer silence.Stop()
	r := request{path: s.path}
	if s.lastID != "" {
		r.header = http.Header{"Last-Event-Id": {s.lastID}}
	}
	ended := fmt.Errorf("%w: the stream from %s has ended", ErrUnreachable, s.client.base)
	response, err := s.client.send(ctx, r)
	if err != nil && ctx.Err() != nil {
		return ended
	} else if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK || !strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		_, err = s.client.read(response)
		return cmp.Or(err, fmt.Errorf("%s does not answer as a peer does: it sends no stream", s.client.base))
	}
	opened := time.Now()
	for e, err := range readEvents(timedReader{response.Body, silence}, maxEventSize) {
		if err != nil {
			return fmt.Errorf("the stream from %s: %w", s.client.base, err)
		}
		// A peer that greets and then fails each time must use up the tries too.
		if e.id != "" && e.id != s.lastID || time.Since(opened) >= steadyStream {
			s.lastID, s.tries = cmp.Or(e.id, s.lastID), s.client.backoff()
		}
		if more, err := s.deliver(e); err != nil || !more {
			return err
		}
	}
	return ended
}

func (s *subscription) deliver(e event) (more bool, err error) {
	var u Update
	switch e.name {
	case "block", "decision":
		u.Block, err = decode[*node.Event](s.client, e.data)
	case "tx":
		u.Receipt, err = decode[*Receipt](s.client, e.data)
	}
	return err == nil && (u == Update{} || s.yield(u, nil)), err
}

// A timedReader runs the timer only while it waits, as a long event or a slow caller is no silence.
type timedReader struct {
	stream  io.Reader
	silence *time.Timer
}

func (r timedReader) Read(p []byte) (int, error) {
	r.silence.Reset(streamSilence)
	defer r.silence.Stop()
	return r.stream.Read(p)
}
