package p2p

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

const (
	// repairCap is how long the pause between a stalled instance's requests may grow.
	repairCap = 2 * time.Second
	// maxRepairs is how many of an instance's requests may be out at once, so that a
	// silent peer holds nothing up.
	maxRepairs = 3
	// lonelyAfter fruitless requests, the fault may be the node's choice of peers.
	lonelyAfter = 8
)

// GossipSub loses messages and never sends them again, while the protocols need
// eventual delivery. So an instance that stops moving tells one peer after another
// what it holds, and gets what it lacks.
type repairState struct {
	since     time.Time // the last progress or request
	fruitless int
	open      int
}

func (s *session) progress() { s.repair.since, s.repair.fruitless = time.Now(), 0 }

// repairIfStalled returns when it should next be called.
func (s *session) repairIfStalled(now time.Time) time.Time {
	// Longer than the patience, so that a request gets its second try first.
	pause := 3 * s.patience() / 2
	pause = max(pause, min(pause<<min(s.repair.fruitless/2, 8), repairCap))
	if due := s.repair.since.Add(pause); now.Before(due) {
		return due
	}
	req := request{kind: askTickets, instance: s.instance, whole: s.repair.fruitless > 0}
	s.pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		req.iteration, req.held = current, holdings(s.pool, held, current)
	})
	// A height that nobody has begun is idle, not stalled.
	if due := s.repair.since.Add(repairCap); len(req.held)+len(s.early) == 0 && s.pool.Setup().OnBlocks() && now.Before(due) {
		return due
	}
	s.repair.since = now
	if s.repair.fruitless++; s.repair.fruitless%lonelyAfter == 0 && len(req.held) > 0 {
		s.n.discovery.widen()
	}
	if peers := s.n.neighbours.all(); len(peers) > 0 && s.repair.open < maxRepairs {
		s.repair.open++
		s.n.counters.repairs.Add(1)
		n, pool, p := s.n, s.pool, s.nextPeer(peers)
		n.spawn(func() {
			if err := n.repairFrom(p, pool, req); err != nil {
				n.blame(p, err)
			}
			n.relay.with(pool, func(s *session) { s.repair.open-- })
		})
	}
	return now.Add(pause)
}

func (n *Network) repairFrom(p peer.ID, pool *engine.Pool, req request) error {
	data, err := n.ask(p, req)
	if err != nil {
		return err
	}
	reply, err := decodeReply(data)
	if err != nil {
		return err
	}
	if len(reply.records) > 0 {
		return n.importRecords(req.instance, reply.records)
	}
	for i, batch := range slices.Concat(reply.whole, reply.loose) {
		var fresh []consensus.Verified
		if i < len(reply.whole) {
			fresh, err = pool.DeliverCertificate(batch)
		} else {
			fresh, err = pool.Deliver(batch.Claim, batch.Tickets)
		}
		if len(fresh) > 0 {
			n.relay.with(pool, func(s *session) { s.counted(p, fresh) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// relevant lists the claims that can still matter to a node in iteration r, the
// weightiest first: the certificates that the rules act on, then what is recent.
func relevant(held *consensus.Tally, r consensus.Iteration) []consensus.Claim {
	var claims []consensus.Claim
	add := func(c consensus.Claim) {
		if !c.IsZero() && len(claims) < maxClaims && !slices.Contains(claims, c) {
			claims = append(claims, c)
		}
	}
	for _, c := range [...]consensus.Claim{
		held.Decision(), held.Entry(), held.Best(), held.Highest(consensus.BitValue(0)), held.Highest(consensus.BitValue(1)),
	} {
		add(c)
	}
	for _, c := range held.Proposals(r) {
		add(held.Highest(c.Claim().Value))
	}
	// A corrupt sender can vote for many blocks, but cannot make them heavy.
	rest := held.Claims()
	slices.SortStableFunc(rest, func(a, b consensus.Claim) int { return cmp.Compare(held.Seats(b), held.Seats(a)) })
	for _, c := range rest {
		if gap := int64(c.Iteration) - int64(r); gap >= -1 && gap <= 1 || gap < 0 && (c.Kind == consensus.Commit || c.Kind == consensus.Send) {
			add(c)
		}
	}
	return claims
}

func holdings(pool *engine.Pool, held *consensus.Tally, r consensus.Iteration) (list []holding) {
	room := maxHeldSenders
	for _, c := range relevant(held, r) {
		h := holding{claim: c, complete: held.Certified(c) && !pool.Gathers(c.Kind)}
		if !h.complete {
			tickets := held.Tickets(c)
			h.senders = sendersOf(tickets[:min(len(tickets), room)])
			room -= len(h.senders)
		}
		list = append(list, h)
	}
	return list
}

// missing answers a request for tickets from what the pool holds.
func missing(pool *engine.Pool, req request) (reply reply) {
	theirs := make(map[consensus.Claim]holding, len(req.held))
	for _, h := range req.held {
		theirs[h.claim] = h
	}
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		room := maxReplyTickets
		for _, c := range relevant(held, req.iteration) {
			if theirs[c].complete || room <= 0 {
				continue
			}
			// Only a whole certificate gets past the limits on loose tickets.
			if (req.whole || uint64(c.Iteration) > uint64(req.iteration)+1) && c.Kind != consensus.Propose {
				if cert, ok := held.Certificate(c); ok {
					reply.whole, room = append(reply.whole, cert), room-len(cert.Tickets)
					continue
				}
			}
			batch := consensus.Certificate{Claim: c}
			for _, v := range held.Tickets(c) {
				if _, has := slices.BinarySearch(theirs[c].senders, v.Sender()); !has && len(batch.Tickets) < room {
					batch.Tickets = append(batch.Tickets, v.Ticket())
				}
			}
			if len(batch.Tickets) > 0 {
				reply.loose, room = append(reply.loose, batch), room-len(batch.Tickets)
			}
		}
	})
	return reply
}
