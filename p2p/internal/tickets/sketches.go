package tickets

import (
	"context"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// These are the bytes of sketches that a proposer pushes in all. Other peers pull.
	friendsSketchBytes   = 1 << 20
	strangersSketchBytes = 256 << 10
	// rebuildWidenings is how often the search is widened before a peer of the first release,
	// which has only whole blocks, is worth the bytes.
	rebuildWidenings = 4
	// sketchOverhead is what a sketch of the shortest transactions can take beyond the block.
	sketchOverhead = 1 << 20
)

// A rebuild gets a block as a sketch and the parts that the node lacks. It has one try,
// since a false sketch cannot be told from bad luck. Then the block is pulled whole.
type rebuild struct {
	stage   rebuildStage
	sketch  []byte
	from    peer.ID // of the sketch
	partial engine.PartialBlock
}

type rebuildStage uint8

const (
	awaitingSketch rebuildStage = iota
	matching
	awaitingParts
	wholeBlock
)

func (r *rebuild) offer(from peer.ID, sketch []byte) {
	if r.stage == awaitingSketch && r.sketch == nil {
		r.sketch, r.from = sketch, from
	}
}

// proposeLarge sends the node's own proposal of a block that does not fit in the frame. One
// uplink cannot serve such a block to every neighbour, but it can send many its sketch.
func (r *Relay) proposeLarge(pool *engine.Pool, id message.GroupID, f message.Frame) {
	view := r.cfg.Table.View()
	var sketch []byte
	if pool.Sketcher() != nil {
		sketch, _ = pool.Sketcher().Sketch(pool.Block(id.Claim.Value)) // without one, peers pull
	}
	var sketched, offered, told []peer.ID
	room := map[bool]int{true: friendsSketchBytes, false: strangersSketchBytes}
	for _, p := range slices.Concat(view.Audience, peers.Added(view.Audience, view.Neighbours)) {
		friend := view.IsFriend(p)
		switch {
		case view.IsLaterRelease(p) && len(sketch) > 0 && len(sketch) <= min(room[friend], message.MaxInlineSketch):
			sketched, room[friend] = append(sketched, p), room[friend]-len(sketch)
		case peers.In(view.Audience, p):
			offered = append(offered, p)
		default:
			told = append(told, p)
		}
	}
	withSketch, bare := f, f
	withSketch.Sketch, bare.HasBlock = sketch, false
	r.cfg.Sender.SendOwn(id, offered, &f)
	r.cfg.Sender.SendOwn(id, sketched, &withSketch)
	r.cfg.Sender.SendOwn(id, told, &bare)
}

// AnswerForBlock serves a block, its sketch or its parts from the pool, which may be nil.
func AnswerForBlock(pool *engine.Pool, q message.Request) ([]byte, error) {
	if pool == nil {
		return nil, nil
	}
	switch block := pool.Block(consensus.HashValue(q.Hash)); {
	case q.Kind == message.AskBlock:
		return block, nil
	case block == nil || pool.Sketcher() == nil:
		return nil, nil
	case q.Kind == message.AskSketch:
		return pool.Sketcher().Sketch(block)
	default:
		return pool.Sketcher().Parts(block, q.Missing), nil
	}
}

// advanceRebuild takes the next step, given any sources that are new.
func (s *session) advanceRebuild(value consensus.Value, b *blockFetch, sources []peer.ID) {
	view := s.cfg.Table.View()
	later := slices.DeleteFunc(slices.Clone(sources), func(p peer.ID) bool { return !view.IsLaterRelease(p) })
	switch stage := b.rebuild.stage; {
	case stage == awaitingSketch && b.rebuild.sketch != nil:
		s.match(value, b)
	case stage == matching:
	case len(later) < len(sources) && (b.widenings >= rebuildWidenings || !slices.ContainsFunc(b.holders, view.IsLaterRelease)):
		s.enterStage(value, b, wholeBlock)
	case len(later) == 0 || b.fetch != nil && b.fetch.Offer(later...):
	case b.fetch != nil: // it has ended, and is about to say how
	case stage == awaitingSketch:
		b.fetch = s.cfg.Fetch.Start(s.sketchJob(value, b), later...)
	default:
		b.fetch = s.cfg.Fetch.Start(s.partsJob(value, b), later...)
	}
}

func (s *session) enterStage(value consensus.Value, b *blockFetch, stage rebuildStage) {
	b.fetch.Cancel()
	if b.fetch, b.rebuild.stage, b.rebuild.sketch = nil, stage, nil; stage == wholeBlock {
		b.rebuild.partial = nil
	}
	s.pull(value, b, b.sources...)
}

// inStage runs f on the relay's goroutine, unless the fetch has moved on by then.
func (s *session) inStage(b *blockFetch, stage rebuildStage, f func()) {
	s.with(s.pool, func(*session) {
		if b.wanted && b.rebuild.stage == stage {
			f()
		}
	})
}

// match looks for the sketch's transactions, which takes too long to hold up tickets for.
func (s *session) match(value consensus.Value, b *blockFetch) {
	b.fetch.Cancel()
	b.fetch, b.rebuild.stage = nil, matching
	sketch, from := b.rebuild.sketch, b.rebuild.from
	s.cfg.Tasks.Go(func() {
		hash, _ := value.Hash()
		next := awaitingParts
		partial, err := s.pool.Sketcher().Rebuild(hash, sketch)
		if err != nil {
			s.cfg.Table.BanIfInvalid(from, fmt.Errorf("%w sketch: %w", consensus.ErrInvalid, err))
		}
		if err != nil || partial.Missing() == nil {
			next = wholeBlock
		}
		if err == nil && next == wholeBlock {
			s.complete(value, partial, nil)
		}
		s.inStage(b, matching, func() {
			b.rebuild.partial = partial
			s.finishStage(value, b, next)
		})
	})
}

// complete leaves it to the pool to show whether the block came of it.
func (s *session) complete(value consensus.Value, partial engine.PartialBlock, parts []byte) {
	if block, err := partial.Complete(parts); err == nil {
		_, _ = s.pool.DeliverBlock(value, block)
	}
}

func (s *session) finishStage(value consensus.Value, b *blockFetch, next rebuildStage) {
	if s.pool.Block(value) != nil {
		s.gotBlock(value)
	} else {
		s.enterStage(value, b, next)
	}
}

func (s *session) sketchJob(value consensus.Value, b *blockFetch) fetch.Job {
	hash, _ := value.Hash()
	return fetch.Job{
		Request: message.Request{Kind: message.AskSketch, Instance: s.instance, Hash: hash},
		Class:   fetch.Consensus, Limit: s.cfg.MaxBlock + sketchOverhead,
		Accept: func(_ context.Context, from peer.ID, sketch []byte) (bool, error) {
			if len(sketch) > 0 {
				s.inStage(b, awaitingSketch, func() {
					b.rebuild.offer(from, sketch)
					s.match(value, b)
				})
			}
			return len(sketch) > 0, nil
		},
		Ended: func(bool) { s.inStage(b, awaitingSketch, func() { s.finishStage(value, b, wholeBlock) }) },
	}
}

func (s *session) partsJob(value consensus.Value, b *blockFetch) fetch.Job {
	hash, _ := value.Hash()
	partial := b.rebuild.partial
	return fetch.Job{
		Request: message.Request{Kind: message.AskParts, Instance: s.instance, Hash: hash, Missing: partial.Missing()},
		Class:   fetch.Consensus, Limit: s.cfg.MaxBlock,
		Accept: func(_ context.Context, _ peer.ID, parts []byte) (bool, error) {
			if len(parts) > 0 {
				s.complete(value, partial, parts)
			}
			return len(parts) > 0, nil
		},
		Ended: func(bool) { s.inStage(b, awaitingParts, func() { s.finishStage(value, b, wholeBlock) }) },
	}
}
