package outsider

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

const (
	// graftPause is just over GossipSub's backoff, which an earlier graft would renew.
	graftPause = 62 * time.Second
	// A link that ends within shortLink was refused.
	shortLink = 2 * time.Second
	// failurePause keeps an act that fails at once from spinning.
	failurePause = 50 * time.Millisecond
	outboxSize   = 64
)

// An identity is the outsider under one peer id.
type identity struct {
	*outsider
	ctx  context.Context
	end  context.CancelFunc
	born time.Time
	peer *rawpeer.Peer
	// outboxes hold the frames that wait for each target, so that a reader never waits for a writer.
	outboxes map[peer.ID]chan rawpeer.Frame
}

func (o *outsider) live(ctx context.Context) error {
	// A connection costs a node far more than a message does.
	const handshakeMessages, handshakeBytes = 20, 4 << 10
	if o.lifetime > 0 && o.spend(ctx, handshakeMessages*len(o.Targets), handshakeBytes*len(o.Targets)) != nil {
		return nil
	}
	h, err := o.NewHost()
	if err != nil {
		return fmt.Errorf("making an outsider's host: %w", err)
	}
	o.count(func(s *Stats) { s.Identities++ })
	id := &identity{outsider: o, born: time.Now(), outboxes: map[peer.ID]chan rawpeer.Frame{}}
	id.ctx, id.end = context.WithCancel(ctx)
	defer id.end()
	for _, target := range o.Targets {
		id.outboxes[target.ID] = make(chan rawpeer.Frame, outboxSize)
	}
	cfg := rawpeer.Config{NetworkID: o.NetworkID, Deaf: o.deaf, Dialect: o.dialect(), OnRequest: id.onRequest}
	if o.listens {
		cfg.OnFrame = id.onFrame
	}
	if o.notice != nil {
		cfg.OnNotice = func(from peer.ID, n rawpeer.Notice, _ rawpeer.Route) { o.notice(from, n) }
	}
	if o.offersDHT {
		h.SetStreamHandler(rawpeer.ProtocolsOf(o.NetworkID).DHT, func(s network.Stream) { _ = s.Reset() })
	}
	id.peer = rawpeer.New(h, cfg)

	var visits sync.WaitGroup
	for _, target := range o.Targets {
		visits.Go(func() {
			id.visit(target, func() {
				if s, ok := h.Network().(*swarm.Swarm); ok {
					s.Backoff().Clear(target.ID)
				}
			})
		})
	}
	if o.lifetime > 0 {
		_ = sleep(id.ctx, o.lifetime)
		id.end()
	}
	visits.Wait()
	id.peer.Close()
	_ = h.Close() // nothing depends on it any more
	return nil
}

// visit keeps a link to the target. If the link ends and the same id cannot come back,
// the identity ends. A target that has never answered may just be down.
func (id *identity) visit(target peer.AddrInfo, clearBackoff func()) {
	for met := false; id.ctx.Err() == nil; _ = sleep(id.ctx, comebackPause) {
		clearBackoff()
		raw, err := id.peer.Dial(id.ctx, target, rawpeer.Tickets, rawpeer.Transactions)
		began := time.Now()
		if err == nil {
			id.count(func(s *Stats) { s.Links++ })
			(&link{identity: id, raw: raw, ctx: raw.Context(), route: id.routeTo(raw)}).run()
		}
		if met && time.Since(began) < shortLink {
			id.end()
		}
		met = met || err == nil
	}
}

func (id *identity) routeTo(raw *rawpeer.Link) rawpeer.Route {
	if raw.Dialect() == rawpeer.LaterRelease {
		return oneOf(id.outsider, rawpeer.Direct, rawpeer.DirectTrusted)
	}
	return rawpeer.Gossiped
}

func (id *identity) onFrame(from peer.ID, f rawpeer.Frame) {
	if id.heard.frame(f) && id.hear != nil {
		id.hear(id, from, f)
	}
}

// tellOthers queues a frame for every target but one, and drops it where the queue is full.
func (id *identity) tellOthers(except peer.ID, f rawpeer.Frame) {
	for target, outbox := range id.outboxes {
		if target != except {
			select {
			case outbox <- f:
			default:
			}
		}
	}
}

func (id *identity) onRequest(_ peer.ID, q rawpeer.Request, a rawpeer.Answer) {
	id.heard.summary(q.Summary)
	if id.answer != nil && id.answer(id, q, a) {
		return
	}
	answer := q.EmptyAnswer()
	if q.Kind == rawpeer.AskBundle {
		answer = id.supply.bundle(q.Hash) // paid for with its notice
	}
	_ = a.Send(answer) // the asker may have gone
}
