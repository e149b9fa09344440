package outsider

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

var errNothingHeard = errors.New("no ticket has been overheard yet")

// A real ticket is checked again only by a node that still lacks it. A forged one is
// another claim's proof, so that it is well formed and costs a whole check.
func repeatedSender(o *outsider) behaviour {
	forges := oneOf(o, true, false)
	return behaviour{listens: true, hear: func(id *identity, from peer.ID, f rawpeer.Frame) {
		ticket := f.Tickets[0]
		if forges {
			if _, isBlock := f.Claim.Value.Hash(); isBlock {
				f.Claim.Value = consensus.HashValue(o.randomHash())
			} else {
				ticket.Sender = oneOf(o, o.heard.validators()...)
			}
			from = ""
		}
		// Only with room in the rate, or the frames would be stale by the time they went.
		if o.pacer.reserve(0, 0) <= 0 {
			id.tellOthers(from, rawpeer.Frame{Instance: f.Instance, Claim: f.Claim, Tickets: slices.Repeat([]consensus.Ticket{ticket}, rawpeer.MaxFrameTickets)})
		}
	}}
}

func replay(o *outsider) behaviour {
	latest, asks := oneOf(o, 1, 8, keptFrames), oneOf(o, true, false)
	return behaviour{listens: true, acts: []act{func(l *link) error {
		f, ok := o.heard.recall(o.random, latest)
		if !ok {
			return errNothingHeard
		}
		if asks {
			f.Want = o.heard.validators()
		}
		return l.send(f.RPC())
	}}}
}

// anyVote is a Vote that nobody has cast, for a block or a bit as the network has them.
func (o *outsider) anyVote() consensus.Claim {
	c := consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.HashValue(o.randomHash())}
	if f, ok := o.heard.recall(o.random, 1); ok {
		if _, isBlock := f.Claim.Value.Hash(); !isBlock {
			c.Value = consensus.BitValue(oneOf[consensus.Bit](o, 0, 1))
		}
	}
	return c
}

func rumours(o *outsider) behaviour {
	reach, ballast := oneOf[uint64](o, 2, 100, 1<<20, 1<<62), make([]byte, oneOf(o, 1, rawpeer.MaxInlineBlock))
	unheardOf := func() consensus.Instance { return o.heard.instance() + 1 + consensus.Instance(o.random.Uint64N(reach)) }
	frames := func(l *link) error {
		f := rawpeer.Frame{Instance: unheardOf(), Claim: o.anyVote(), Have: o.heard.validators()}
		// Tickets take more room, but give the outsider away if the instance does begin.
		if heard, ok := o.heard.recall(o.random, 1); ok && reach > 100 {
			f.Tickets, f.Block = heard.Tickets, ballast
		}
		return l.send(f.RPC())
	}
	summaries := func(l *link) error {
		s := rawpeer.Summary{Clock: time.Now().Add(between(o, -time.Hour, time.Hour))}
		for range rawpeer.MaxOpen {
			s.Open = append(s.Open, unheardOf())
		}
		_, err := l.ask(rawpeer.Request{Kind: rawpeer.AskSummary, Summary: s}.Encode())
		return err
	}
	return behaviour{listens: true, acts: []act{frames, every(time.Second, summaries)}}
}
