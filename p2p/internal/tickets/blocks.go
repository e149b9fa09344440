package tickets

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

// A blockFetch tracks a block that a verified ticket names. A large block is pulled
// from one peer that has it, so a node receives it once, not once for each neighbour.
type blockFetch struct {
	holders []peer.ID
	// named is the latest iteration in which it was proposed or wanted.
	named  consensus.Iteration
	wanted bool
	fetch  *fetch.Fetch
	// sources are the peers that may be asked.
	sources []peer.ID
	rebuild rebuild
	// widenAt is when to ask one more peer that is not known to have it.
	widenAt   time.Time
	widenings int
}

func (b *blockFetch) stop() {
	b.fetch.Cancel()
	b.wanted, b.fetch, b.rebuild = false, nil, rebuild{stage: wholeBlock}
}

func (s *session) fetchOf(value consensus.Value, r consensus.Iteration) *blockFetch {
	b := s.blocks[value]
	if b == nil {
		b = new(blockFetch)
		s.blocks[value] = b
	}
	b.named = max(b.named, r)
	return b
}

// forgetBlocks gives up on those of past iterations that no certificate names.
func (s *session) forgetBlocks(current consensus.Iteration) {
	for value, b := range s.blocks {
		if held := s.certificates.held; uint64(b.named)+2 < uint64(current) && value != held.best.Value && value != held.decision.Value {
			b.stop()
			delete(s.blocks, value)
		}
	}
}

func (s *session) receiveBlock(from peer.ID, proposal consensus.Claim, f message.Frame, first bool) error {
	value := proposal.Value
	known := s.blocks[value] != nil
	b := s.fetchOf(value, proposal.Iteration)
	if f.Block != nil && s.pool.Block(value) == nil {
		// A copy, or the pool would hold the whole message.
		if fresh, err := s.pool.DeliverBlock(value, slices.Clone(f.Block)); err != nil {
			return err
		} else if fresh && b.wanted {
			s.gotBlock(value)
		}
	}
	if len(f.Sketch) > 0 && (first || s.cfg.Table.IsFriend(from)) {
		b.rebuild.offer(from, f.Sketch)
	}
	if f.HasBlock && !slices.Contains(b.holders, from) {
		if b.holders = append(b.holders, from); b.wanted {
			s.pull(value, b, from)
		}
	}
	if !known && proposal.Iteration > 1 {
		// The engine asks only once, and may have done so before forgetBlocks.
		certified := false
		s.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { certified = !held.Highest(value).IsZero() })
		if certified {
			s.want(value)
		}
	}
	return nil
}

func (s *session) want(value consensus.Value) {
	if s.pool.Block(value) != nil || !s.retired.IsZero() {
		return
	}
	var r consensus.Iteration
	s.pool.View(func(_ *consensus.Tally, current consensus.Iteration) { r = current })
	if b := s.fetchOf(value, r); !b.wanted {
		b.sources = nil
		b.wanted, b.widenAt, b.widenings = true, time.Now().Add(s.requestTimeout()), 0
		s.pull(value, b, b.holders...)
	}
}

// pull gives the scheduler more sources for the block.
func (s *session) pull(value consensus.Value, b *blockFetch, sources ...peer.ID) {
	for _, p := range sources {
		if !slices.Contains(b.sources, p) {
			b.sources = append(b.sources, p)
		}
	}
	if s.pool.Sketcher() != nil && b.rebuild.stage != wholeBlock {
		s.advanceRebuild(value, b, sources)
		return
	}
	if len(sources) == 0 || b.fetch != nil && b.fetch.Offer(sources...) {
		return
	}
	r, pool := s.Relay, s.pool
	hash, _ := value.Hash()
	b.fetch = r.cfg.Fetch.Start(fetch.Job{
		Request: message.Request{Kind: message.AskBlock, Instance: s.instance, Hash: hash},
		Class:   fetch.Consensus, Limit: r.cfg.MaxBlock,
		Accept: func(_ context.Context, _ peer.ID, block []byte) (bool, error) {
			if len(block) == 0 {
				return false, nil
			}
			_, err := pool.DeliverBlock(value, block)
			return err == nil, err
		},
		Ended: func(accepted bool) {
			if accepted {
				r.with(pool, func(s *session) { s.gotBlock(value) })
			}
		},
	}, sources...)
}

// fetchBlocks widens the search for wanted blocks that are slow to come, and returns when
// it next will. Those who said that they have one may have lied, and those who do may have
// told only others.
func (s *session) fetchBlocks(now time.Time) (next time.Time) {
	for value, b := range s.blocks {
		if b.wanted && !now.Before(b.widenAt) {
			if s.pool.Block(value) != nil {
				s.gotBlock(value)
				continue
			}
			view := s.cfg.Table.View()
			if len(view.Close) > 0 {
				s.pull(value, b, nextOf(view.Close, &s.nextClose))
			}
			if others := peers.Added(view.Close, view.Friends); len(others) > 0 && b.widenings > 0 {
				s.pull(value, b, nextOf(others, &s.nextFriend))
			}
			if len(view.Strangers) > 0 && (len(view.Friends) == 0 || b.widenings >= 2) {
				s.pull(value, b, nextOf(view.Strangers, &s.nextStranger))
			}
			b.widenAt = now.Add(max(s.requestTimeout(), min(s.requestTimeout()<<min(b.widenings/4, 8), maxRepairPause)))
			b.widenings++
		}
		if b.wanted {
			next = tasks.Earliest(next, b.widenAt)
		}
	}
	return next
}

// gotBlock tells the audience that the node can serve a block that it had to wait for.
func (s *session) gotBlock(value consensus.Value) {
	b := s.blocks[value]
	if b == nil {
		return
	}
	b.stop()
	s.advanced()
	to := slices.DeleteFunc(slices.Clone(s.cfg.Table.View().Audience), func(p peer.ID) bool { return slices.Contains(b.holders, p) })
	var latest consensus.Claim
	for c, g := range s.groups {
		if c.Kind == consensus.Propose && c.Value == value && g.opener == "" && c.Iteration > latest.Iteration {
			latest = c
		}
	}
	if !latest.IsZero() {
		s.cfg.Sender.SendAll(s.id(latest), to, &message.Frame{HasBlock: true})
	}
}
