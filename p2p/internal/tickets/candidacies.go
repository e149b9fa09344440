package tickets

import (
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

// candidaciesID names those of a height and seed.
func candidaciesID(setup *consensus.Setup) message.GroupID {
	return message.GroupID{Instance: setup.Instance, Claim: consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: consensus.HashValue(setup.Seed)}}
}

func candidaciesFrame(candidates ...consensus.Candidate) *message.Frame {
	f := &message.Frame{Candidacies: true}
	for _, c := range candidates {
		f.Tickets = append(f.Tickets, c.Ticket())
	}
	return f
}

// Gather starts filling the shortlist from peers, beginning with what has come early.
func (r *Relay) Gather(list *engine.Shortlist) <-chan struct{} {
	done := make(chan struct{})
	r.do(func() {
		defer close(done)
		id := candidaciesID(list.Setup())
		maps.DeleteFunc(r.shortlists, func(old message.GroupID, _ *engine.Shortlist) bool { return old.Instance+2 < id.Instance })
		r.shortlists[id] = list
		// A peer's first false one ends its turn, so strangers need not queue.
		for _, e := range r.early.takeCandidacies(id) {
			r.receive(e)
		}
	})
	return done
}

// Announce sends the node's own candidacy to every neighbour at once.
func (r *Relay) Announce(list *engine.Shortlist, own consensus.Candidate) {
	r.cfg.Sender.SendOwn(candidaciesID(list.Setup()), r.cfg.Table.View().Neighbours, candidaciesFrame(own))
}

// explainTurn sends the better candidacies ahead of the node's own proposal. A faulty
// candidate may have shown its ticket to this node alone, to make it seem late.
func (r *Relay) explainTurn(list *engine.Shortlist, own consensus.Verified) {
	better := list.Candidates()
	if i := slices.IndexFunc(better, func(c consensus.Candidate) bool { return c.Sender() == own.Sender() }); i > 0 {
		r.cfg.Sender.SendOwn(candidaciesID(list.Setup()), r.cfg.Table.View().Neighbours, candidaciesFrame(better[:i]...))
	}
}

// receiveCandidacies passes on the new ones at once, and returns how many they are. It
// reads no more than a shortlist can hold.
func (r *Relay) receiveCandidacies(from peer.ID, list *engine.Shortlist, tickets []consensus.Ticket) (int, error) {
	f := &message.Frame{Candidacies: true}
	for _, t := range tickets[:min(len(tickets), engine.Shortlisted)] {
		if fresh, err := list.Deliver(t); err != nil {
			return 0, err
		} else if fresh {
			f.Tickets = append(f.Tickets, t)
		}
	}
	if len(f.Tickets) > 0 {
		to := slices.DeleteFunc(slices.Clone(r.audienceAfter(from)), func(p peer.ID) bool {
			return p == from || r.direct.peers[p] && !r.cfg.Table.IsPrivate(from) && !r.cfg.Table.IsPrivate(p)
		})
		r.cfg.Sender.SendAll(candidaciesID(list.Setup()), to, f)
	}
	return len(f.Tickets), nil
}
