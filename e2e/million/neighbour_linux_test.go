package million

import (
	"context"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

// These are what a node sees of its relays where a link's delay is 50 ms.
const (
	neighbours = 6
	// spreadTime is how long a relay takes to learn a committee's tickets. The share that it
	// has grows as this power of the time.
	spreadTime  = 350 * time.Millisecond
	spreadPower = 3
	// framePause is a relay's batch: a quarter of a round trip.
	framePause = defaultRoundTrip / 4
	// pushedCopies of each ticket reach the node unasked, from all neighbours together.
	pushedCopies = 1.5
	// proposalLead is the time from the proposal to the first Vote.
	proposalLead = 50 * time.Millisecond
	// defaultRoundTrip is all spent before a neighbour reads what the node has sent.
	defaultRoundTrip = 100 * time.Millisecond
)

// traffic counts frames, and the tickets that they hold or name.
type traffic struct{ Frames, Pushed, Answered, Announced, Wanted int }

func (t *traffic) add(u traffic) {
	*t = traffic{t.Frames + u.Frames, t.Pushed + u.Pushed, t.Answered + u.Answered, t.Announced + u.Announced, t.Wanted + u.Wanted}
}

func (t traffic) over(n int) traffic {
	return traffic{t.Frames / n, t.Pushed / n, t.Answered / n, t.Announced / n, t.Wanted / n}
}

// A neighbour plays a relay.
type neighbour struct {
	quorum int
	link   *rawpeer.Link
	random *rand.Rand

	mu     sync.Mutex // guards the rest
	groups map[consensus.Claim]*group
	// What the node has sent counts as pushed, even if it was asked for.
	sent, received traffic
}

// A group is what a neighbour knows of one claim.
type group struct {
	held map[keys.Index]consensus.Ticket
	// atNode are the senders that the node has named, and offered those since the last frame.
	atNode       map[keys.Index]bool
	offered      []keys.Index
	nodeComplete bool
}

func newNeighbour(t *testing.T, f *feed, node peer.AddrInfo, seed uint64, roundTrip time.Duration) *neighbour {
	n := &neighbour{quorum: f.Quorum, random: rand.New(rand.NewPCG(seed, 0)), groups: map[consensus.Claim]*group{}}
	host := must.Get(libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.Transport(tcp.NewTCPTransport), libp2p.DisableRelay(), libp2p.DisableMetrics()))
	p := rawpeer.New(host, rawpeer.Config{
		NetworkID: f.Network, Dialect: rawpeer.LaterRelease,
		OnFrame:     func(_ peer.ID, f rawpeer.Frame) { time.AfterFunc(roundTrip, func() { n.receive(f) }) },
		OnMalformed: func(_ peer.ID, err error) { t.Errorf("the node sent a malformed message: %v", err) },
	})
	t.Cleanup(func() {
		p.Close()
		_ = host.Close()
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	n.link = must.Get(p.Dial(t.Context(), node, rawpeer.Tickets, rawpeer.Transactions))
	must.Do(n.link.Graft(rawpeer.Tickets, rawpeer.Transactions))
	return n
}

// send ignores errors: a node that has dropped the link decides nothing.
func (n *neighbour) send(f rawpeer.Frame) { _ = n.link.SendFrame(f) }

func (n *neighbour) propose(h *height) {
	n.send(rawpeer.Frame{Instance: h.Number, Claim: h.claim(consensus.Propose), Tickets: []consensus.Ticket{h.Proposal}, HasBlock: true, Block: h.Block})
}

func (n *neighbour) announceCandidate(h *height) {
	claim := consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: consensus.HashValue(h.Seed)}
	n.send(rawpeer.Frame{Instance: h.Number, Claim: claim, Tickets: []consensus.Ticket{h.Candidacy}, Candidacies: true})
}

// spread learns the tickets in an order of its own, and tells the node of them.
func (n *neighbour) spread(ctx context.Context, instance consensus.Instance, c consensus.Claim, tickets []consensus.Ticket) {
	order := n.random.Perm(len(tickets))
	// Relays' frames are not in step.
	offset := time.Duration(n.random.Int64N(int64(framePause)))
	for began, learnt := time.Now(), 0; learnt < len(order) && ctx.Err() == nil; {
		offset += framePause
		time.Sleep(time.Until(began.Add(offset)))
		due := int(float64(len(order)) * math.Pow(min(float64(offset)/float64(spreadTime), 1), spreadPower))
		var news []consensus.Ticket
		for ; learnt < due; learnt++ {
			news = append(news, tickets[order[learnt]])
		}
		n.tell(rawpeer.Frame{Instance: instance, Claim: c}, news)
	}
}

// tell pushes whatever the node holds, so that the copies are as many as on a real network.
func (n *neighbour) tell(f rawpeer.Frame, news []consensus.Ticket) {
	n.mu.Lock()
	defer n.mu.Unlock()
	g := n.group(f.Claim)
	for _, t := range news {
		if g.held[t.Sender] = t; n.random.Float64() < pushedCopies/neighbours {
			f.Tickets = append(f.Tickets, t)
		} else if !g.atNode[t.Sender] && !g.nodeComplete {
			f.Have = append(f.Have, t.Sender)
		}
	}
	for _, sender := range g.offered {
		if _, held := g.held[sender]; !held && len(g.held)+len(f.Want) < n.quorum && len(f.Want) < rawpeer.MaxFrameTickets {
			f.Want = append(f.Want, sender)
		}
	}
	if g.offered, f.Complete = nil, len(g.held) >= n.quorum; len(f.Tickets)+len(f.Have)+len(f.Want) > 0 {
		n.sent.add(traffic{Frames: 1, Pushed: len(f.Tickets), Announced: len(f.Have), Wanted: len(f.Want)})
		n.send(f)
	}
}

func (n *neighbour) group(c consensus.Claim) *group {
	if n.groups[c] == nil {
		n.groups[c] = &group{held: map[keys.Index]consensus.Ticket{}, atNode: map[keys.Index]bool{}}
	}
	return n.groups[c]
}

func (n *neighbour) receive(f rawpeer.Frame) {
	if f.Claim.Kind != consensus.Vote && f.Claim.Kind != consensus.Commit {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.received.add(traffic{Frames: 1, Pushed: len(f.Tickets), Announced: len(f.Have), Wanted: len(f.Want)})
	g := n.group(f.Claim)
	g.offered, g.nodeComplete = append(g.offered, f.Have...), g.nodeComplete || f.Complete
	for _, sender := range f.Have {
		g.atNode[sender] = true
	}
	for _, t := range f.Tickets {
		g.held[t.Sender], g.atNode[t.Sender] = t, true
	}
	answer := rawpeer.Frame{Instance: f.Instance, Claim: f.Claim}
	for _, sender := range f.Want {
		if t, held := g.held[sender]; held {
			answer.Tickets = append(answer.Tickets, t)
		}
	}
	if len(answer.Tickets) > 0 {
		n.sent.add(traffic{Frames: 1, Answered: len(answer.Tickets)})
		n.send(answer)
	}
}

// takeTraffic returns that since the last call.
func (n *neighbour) takeTraffic() (sent, received traffic) {
	n.mu.Lock()
	defer n.mu.Unlock()
	sent, received, n.sent, n.received = n.sent, n.received, traffic{}, traffic{}
	return sent, received
}
