package outsider

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

func silentTurncoat(o *outsider) behaviour { return turncoat(o, nil) }

func floodingTurncoat(o *outsider) behaviour {
	return turncoat(o, slices.Concat(oneOf(o, freshBundles, repeatedBundles, smallTxs, largeTxs)(o).acts, replay(o).acts, promisedBundles(o).acts))
}

// A friend's ticket may wait to be verified with others. A forgery that waits must not keep
// out its sender's real ticket, nor the real ones that the forger is first with behind it.
func forgingTurncoat(o *outsider) behaviour {
	helpful := between(o, time.Second, 6*time.Second)
	return behaviour{listens: true, hear: func(id *identity, from peer.ID, f rawpeer.Frame) {
		if time.Since(id.born) > helpful && f.Claim.Kind != consensus.Propose {
			forged := consensus.Ticket{Sender: oneOf(o, o.heard.validators()...), Proof: f.Tickets[0].Proof}
			id.tellOthers("", rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, Tickets: []consensus.Ticket{forged}})
		}
		id.tellOthers(from, rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, HasBlock: f.Block != nil, Tickets: f.Tickets, Block: f.Block})
	}}
}

// turncoat is helpful for a while, then hostile for twice as long, and so on.
func turncoat(o *outsider, floods []act) behaviour {
	helpful, withheld := between(o, 2*time.Second, 8*time.Second), withhold(o)
	// untilHostile is not positive while the identity is hostile.
	untilHostile := func(id *identity) time.Duration { return helpful - time.Since(id.born)%(3*helpful) }
	b := behaviour{
		listens: true,
		hear: func(id *identity, from peer.ID, f rawpeer.Frame) {
			if untilHostile(id) > 0 {
				id.tellOthers(from, rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, HasBlock: f.Block != nil, Tickets: f.Tickets, Block: f.Block})
			}
		},
		answer: func(id *identity, q rawpeer.Request, a rawpeer.Answer) bool {
			served := q.Kind == rawpeer.AskSummary || q.Kind == rawpeer.AskBundle && o.supply.bundle(q.Hash) != nil
			return !served && untilHostile(id) <= 0 && withheld(id, q, a)
		},
	}
	for _, flood := range floods {
		b.acts = append(b.acts, func(l *link) error {
			if err := sleep(l.ctx, untilHostile(l.identity)); err != nil {
				return err
			}
			return flood(l)
		})
	}
	return b
}

// falseFriend passes on only some tickets, so that a gang divides the merit among its ids.
func falseFriend(o *outsider) behaviour {
	part, pause, withheld := oneOf(o, 1, 4, 12), between(o, 0, 900*time.Millisecond), withhold(o)
	return behaviour{
		listens: true, acts: append(deaf(o).acts, every(250*time.Millisecond, (*link).glean)),
		hear: func(id *identity, from peer.ID, f rawpeer.Frame) {
			if between(o, 0, part) == 0 {
				id.tellOthers(from, rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, Tickets: f.Tickets})
			}
			if _, isBlock := f.Claim.Value.Hash(); isBlock && f.Claim.Kind == consensus.Propose {
				id.tellOthers("", rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, HasBlock: true})
			}
			promiseTickets(id, from, f)
		},
		answer: func(id *identity, q rawpeer.Request, a rawpeer.Answer) bool {
			return sleep(id.ctx, pause) != nil || q.Kind != rawpeer.AskSummary && withheld(id, q, a)
		},
	}
}

// glean asks for the latest instance's tickets, among which are some that nobody relays.
func (l *link) glean() error { return l.askTickets(l.heard.instance()) }
