package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
)

// maxBlockRequests is how many peers may be sending one block at once.
const maxBlockRequests = 3

// A blockFetch tracks a block that a verified ticket names. A large block is pulled
// from one peer that has it, so a node receives it once, not once for each mesh peer.
type blockFetch struct {
	wanted  bool
	holders []peer.ID
	tried   int
	open    int       // requests that are out
	next    time.Time // when to ask one more peer, known to have it or not
}

func (s *session) fetchOf(value consensus.Value) *blockFetch {
	if s.blocks[value] == nil {
		s.blocks[value] = &blockFetch{}
	}
	return s.blocks[value]
}

func (s *session) receiveBlock(from peer.ID, value consensus.Value, f frame) error {
	if b := s.fetchOf(value); f.hasBlock && !slices.Contains(b.holders, from) {
		b.holders = append(b.holders, from)
	}
	if f.block == nil {
		return nil
	}
	_, err := s.pool.DeliverBlock(value, f.block)
	return err
}

func (s *session) want(value consensus.Value) {
	b := s.fetchOf(value)
	b.wanted, b.next = true, time.Now().Add(s.patience())
}

// fetchBlocks asks for the wanted blocks, and returns when it next will.
func (s *session) fetchBlocks(now time.Time) (next time.Time) {
	for value, b := range s.blocks {
		if b.wanted = b.wanted && s.pool.Block(value) == nil; !b.wanted || b.open >= maxBlockRequests {
			continue
		}
		untried := b.holders[b.tried:]
		if len(untried) > 0 && b.open == 0 || !now.Before(b.next) {
			b.next = now.Add(4 * s.patience())
			if len(untried) > 0 {
				// The latest holder is the least likely to be busy with others.
				untried[0], untried[len(untried)-1] = untried[len(untried)-1], untried[0]
				b.tried++
				s.askForBlock(untried[0], value, b)
			} else if peers := s.n.neighbours.all(); len(peers) > 0 {
				s.askForBlock(s.nextPeer(peers), value, b)
			}
		}
		next = earliest(next, b.next)
	}
	return next
}

func (s *session) askForBlock(p peer.ID, value consensus.Value, b *blockFetch) {
	b.open++
	n, pool := s.n, s.pool
	n.spawn(func() {
		fresh := false
		hash, _ := value.Hash()
		if block, err := n.ask(p, request{kind: askBlock, instance: pool.Setup().Instance, hash: hash}); err == nil && len(block) > 0 {
			if fresh, err = pool.DeliverBlock(value, block); err != nil {
				n.guard.invalid(p, err)
			}
		}
		n.relay.with(pool, func(s *session) {
			if b.open--; fresh {
				s.progress()
				s.announceBlock(value, b)
			} else if b.open == 0 {
				b.next = earliest(b.next, time.Now().Add(s.patience()))
			}
		})
	})
}

func (s *session) announceBlock(value consensus.Value, b *blockFetch) {
	peers := slices.DeleteFunc(slices.Clone(s.n.neighbours.audience()), func(p peer.ID) bool { return slices.Contains(b.holders, p) })
	var latest consensus.Claim
	for c, g := range s.groups {
		if c.Kind == consensus.Propose && c.Value == value && g.opener == "" && c.Iteration > latest.Iteration {
			latest = c
		}
	}
	if !latest.IsZero() {
		s.n.gossip.sendAll(groupID{s.instance, latest}, peers, &frame{hasBlock: true})
	}
}
