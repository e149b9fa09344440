package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A Message is tickets for one claim. Only a [World] makes one, so an adversary
// can send no ticket that it has not seen or won.
type Message struct {
	claim   consensus.Claim
	tickets []consensus.Verified
	// attached is the certificate, or the proposal, that travels with honest tickets.
	attached []consensus.Verified

	from  keys.Index
	relay bool
	// While the adversary has its turn on an honest message, due is when the
	// message will have reached everyone.
	open bool
	due  time.Duration
}

// Claim is what the tickets say.
func (m *Message) Claim() consensus.Claim { return m.claim }

// Len is the number of tickets. Each node has one unit of stake, so it is also the seats.
func (m *Message) Len() int { return len(m.tickets) }

// Senders lists the tickets' owners.
func (m *Message) Senders() []keys.Index {
	senders := make([]keys.Index, len(m.tickets))
	for i, t := range m.tickets {
		senders[i] = t.Sender()
	}
	return senders
}

// Only returns the message with no ticket but the node's.
func (m *Message) Only(node keys.Index) *Message {
	only := &Message{claim: m.claim}
	if i := slices.IndexFunc(m.tickets, func(t consensus.Verified) bool { return t.Sender() == node }); i >= 0 {
		only.tickets = m.tickets[i : i+1]
	}
	return only
}

// Relay reports that the message is no multicast of new tickets, but a certificate
// on which honest nodes entered an iteration, locked or decided. The network owes
// it to everyone.
func (m *Message) Relay() bool { return m.relay }

// From is a node that an honest message came from. All others that it came from
// are in the same audiences.
func (m *Message) From() keys.Index { return m.from }

func (m *Message) String() string { return m.describe(len(m.tickets)) }

func (m *Message) describe(tickets int) string {
	if m.relay {
		return fmt.Sprintf("the relayed certificate %s", m.claim)
	}
	text := fmt.Sprintf("%d × %s", tickets, m.claim)
	if len(m.attached) > 0 {
		text += fmt.Sprintf(" with %s", m.attached[0].Claim())
	}
	return text
}

// An Audience is a set of nodes, made by [World.Audience]. The zero Audience is everyone.
type Audience struct {
	has      []bool
	inverted bool
}

// Has reports whether the node is in the audience.
func (a Audience) Has(node keys.Index) bool {
	return (a.has == nil || int(node) < len(a.has) && a.has[node]) != a.inverted
}

// Others is the nodes that are not in a.
func (a Audience) Others() Audience { return Audience{a.has, !a.inverted} }

// An event is something due to happen: a message arrives, crashed nodes come back,
// or the adversary gets a turn.
type event struct {
	at      time.Duration
	message *Message
	to      Audience
	restore bool
}

// An agenda holds events by time, and those of one time in the order added.
type agenda []event

func (a *agenda) add(e event) {
	i, _ := slices.BinarySearchFunc(*a, e.at, func(held event, at time.Duration) int {
		if held.at <= at {
			return -1
		}
		return 1
	})
	*a = slices.Insert(*a, i, e)
}

func (a *agenda) takeDue(now time.Duration) (event, bool) {
	if len(*a) == 0 || (*a)[0].at > now {
		return event{}, false
	}
	e := (*a)[0]
	(*a)[0], *a = event{}, (*a)[1:]
	return e, true
}
