// Package counters holds the figures that a network's parts add to, and that p2p.Stats reports.
package counters

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// A Set is one network's counters. p2p.Stats says what each means.
type Set struct {
	Received, Sent, Tickets, Repairs, Imported, Ignored, CutOff, Slowed atomic.Uint64
	// These count what was dropped, by cause.
	Outbound, Inbound, Early, Offers, Requests, Transactions atomic.Uint64
}

// Bytes returns a reporter that counts a host's bytes. It is exact at every moment,
// where libp2p's own lags by a second.
func (s *Set) Bytes() metrics.Reporter { return byteCounter{set: s} }

// A host calls only the Log methods of its reporter.
type byteCounter struct {
	metrics.Reporter
	set *Set
}

func (b byteCounter) LogSentMessage(size int64)                      { b.set.Sent.Add(uint64(size)) }
func (b byteCounter) LogRecvMessage(size int64)                      { b.set.Received.Add(uint64(size)) }
func (byteCounter) LogSentMessageStream(int64, protocol.ID, peer.ID) {}
func (byteCounter) LogRecvMessageStream(int64, protocol.ID, peer.ID) {}
