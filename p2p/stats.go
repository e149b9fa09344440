package p2p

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
	// CutOff is how often a peer was cut off for a message that no honest peer sends.
	CutOff uint64
	// Slowed is how often a peer was made to wait, for having used up its share.
	Slowed uint64
	Drops  Drops
}

// Drops count, by cause, the messages lost to a bound. Repair makes up for them.
type Drops struct {
	Outbound     uint64 // GossipSub's queue to a peer was full
	Inbound      uint64 // a peer left while its frame waited for room
	Early        uint64 // a peer had too much waiting for an instance to start
	Offers       uint64 // a peer had announced too much that it has not delivered
	Requests     uint64 // a peer had too many requests open
	Transactions uint64 // a queue of transactions was full
}

// Total sums the causes.
func (d Drops) Total() uint64 {
	return d.Outbound + d.Inbound + d.Early + d.Offers + d.Requests + d.Transactions
}

// Stats returns the counters.
func (n *Network) Stats() Stats {
	c := &n.counters
	return Stats{
		BytesReceived: c.Received.Load(), BytesSent: c.Sent.Load(), Tickets: c.Tickets.Load(), Repairs: c.Repairs.Load(),
		Imported: c.Imported.Load(), Ignored: c.Ignored.Load(), CutOff: c.CutOff.Load(), Slowed: c.Slowed.Load(),
		Drops: Drops{
			Outbound: c.Outbound.Load(), Inbound: c.Inbound.Load(), Early: c.Early.Load(),
			Offers: c.Offers.Load(), Requests: c.Requests.Load(), Transactions: c.Transactions.Load(),
		},
	}
}
