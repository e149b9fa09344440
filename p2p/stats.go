package p2p

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Stats are a network's counters since it started.
type Stats struct {
	// BytesReceived and BytesSent cover every libp2p stream. They stay 0 on an
	// embedder's host.
	BytesReceived, BytesSent uint64
	// Tickets is how many distinct ones from peers were verified and counted.
	Tickets uint64
	// Repairs is how often a stalled instance asked a peer for what it lacks.
	Repairs uint64
	// Imported is how many archived decisions were fetched.
	Imported uint64
	// Ignored is how many messages were for an instance or iteration that is over or far off.
	Ignored uint64
	// CutOff is how often a peer was cut off for invalid or useless messages.
	CutOff uint64
	Drops  Drops
}

// Drops count, by cause, the messages lost to a bound. Repair makes up for them.
type Drops struct {
	Outbound     uint64 // GossipSub's queue to a peer was full
	Inbound      uint64 // a peer had too much waiting to be verified
	Early        uint64 // a peer had too much waiting for an instance to start
	Offers       uint64 // a peer had announced too much that it has not delivered
	Requests     uint64 // a peer had too many requests open
	Transactions uint64 // a queue of transactions was full
}

// Total sums the causes.
func (d Drops) Total() uint64 {
	return d.Outbound + d.Inbound + d.Early + d.Offers + d.Requests + d.Transactions
}

type counters struct {
	received, sent, tickets, repairs, imported, ignored, cutOff atomic.Uint64
	outbound, inbound, early, offers, requests, transactions    atomic.Uint64
}

// Stats returns the counters.
func (n *Network) Stats() Stats {
	c := &n.counters
	return Stats{
		BytesReceived: c.received.Load(), BytesSent: c.sent.Load(), Tickets: c.tickets.Load(),
		Repairs: c.repairs.Load(), Imported: c.imported.Load(), Ignored: c.ignored.Load(), CutOff: c.cutOff.Load(),
		Drops: Drops{
			Outbound: c.outbound.Load(), Inbound: c.inbound.Load(), Early: c.early.Load(),
			Offers: c.offers.Load(), Requests: c.requests.Load(), Transactions: c.transactions.Load(),
		},
	}
}

// byteCounter is exact at every moment, where libp2p's own counter lags by a second.
// A host calls only the Log methods of its reporter.
type byteCounter struct {
	metrics.Reporter
	counters *counters
}

func (b byteCounter) LogSentMessage(size int64)                      { b.counters.sent.Add(uint64(size)) }
func (b byteCounter) LogRecvMessage(size int64)                      { b.counters.received.Add(uint64(size)) }
func (byteCounter) LogSentMessageStream(int64, protocol.ID, peer.ID) {}
func (byteCounter) LogRecvMessageStream(int64, protocol.ID, peer.ID) {}
