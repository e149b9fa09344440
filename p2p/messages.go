package p2p

import (
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// The limits of the repair protocol.
const (
	maxRequest      = 256 << 10
	maxClaims       = 256
	maxHeldSenders  = 1 << 15
	maxReplyTickets = 1 << 14
	maxRecords      = 512
	maxOpen         = 256
	// A reply takes no further record once it holds this much.
	replyRecordBytes = 2 << 20
	// replyRoom is what a reply may hold besides one block: a certificate of the
	// most and longest proofs, and what came before it.
	replyRoom = 12 << 20
)

type requestKind uint8

const (
	askSummary requestKind = iota + 1 // is answered by a summary
	askTickets                        // by a reply
	askRecords                        // by a reply
	askBlock                          // by the block, or nothing
	askBundle                         // by the bundle, or nothing
)

// A request opens each stream of the repair protocol. Its kind says which fields count.
type request struct {
	kind     requestKind
	summary  summary
	instance consensus.Instance
	count    int
	hash     consensus.Hash

	iteration consensus.Iteration
	whole     bool // send whole certificates, as loose tickets did not help
	held      []holding
}

// A holding is what the asker has of a claim: all it needs, or these senders' tickets.
type holding struct {
	claim    consensus.Claim
	complete bool
	senders  []keys.Index
}

// A summary is a node's word on where it stands. It proves nothing.
type summary struct {
	clock   time.Time
	decided []engine.Span
	open    []consensus.Instance
}

// A reply holds tickets, or the archived records of consecutive instances.
type reply struct {
	whole, loose []consensus.Certificate
	records      [][]byte
}

func appendFlag(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

func readInstance(r *wire.Reader) consensus.Instance {
	return consensus.Instance(r.Uint(math.MaxUint64))
}

func (q request) encode() []byte {
	b := []byte{byte(q.kind)}
	switch q.kind {
	case askSummary:
		return q.summary.appendTo(b)
	case askRecords:
		return wire.AppendUint(wire.AppendUint(b, q.instance), q.count)
	case askBlock:
		return append(wire.AppendUint(b, q.instance), q.hash[:]...)
	case askBundle:
		return append(b, q.hash[:]...)
	}
	b = appendFlag(wire.AppendUint(wire.AppendUint(b, q.instance), q.iteration), q.whole)
	b = wire.AppendUint(b, len(q.held))
	for _, h := range q.held {
		claim, _ := h.claim.AppendBinary(nil) // it never fails
		b = appendSenders(appendFlag(wire.AppendBytes(b, claim), h.complete), h.senders)
	}
	return b
}

func decodeRequest(data []byte) (request, error) {
	r := wire.NewReader(data)
	q := request{kind: requestKind(r.Byte())}
	switch q.kind {
	case askSummary:
		q.summary = readSummary(r)
	case askRecords:
		q.instance, q.count = readInstance(r), int(r.Uint(maxRecords))
	case askBlock:
		q.instance = readInstance(r)
		copy(q.hash[:], r.Fixed(len(q.hash)))
	case askBundle:
		copy(q.hash[:], r.Fixed(len(q.hash)))
	case askTickets:
		q.instance, q.iteration, q.whole = readInstance(r), consensus.Iteration(r.Uint(math.MaxUint32)), r.Uint(1) == 1
		q.held = make([]holding, r.Count(maxClaims, 1))
		for i := range q.held {
			h := &q.held[i]
			if err := h.claim.UnmarshalBinary(r.Bytes(maxGroupID)); err != nil {
				r.Failf("%v", err)
			}
			h.complete, h.senders = r.Uint(1) == 1, readSenders(r, maxHeldSenders)
		}
	default:
		r.Failf("there is no request of kind %d", q.kind)
	}
	return q, r.Finish()
}

func (s summary) appendTo(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, uint64(max(s.clock.UnixMilli(), 0))), len(s.decided))
	for _, span := range s.decided {
		b = wire.AppendUint(wire.AppendUint(b, span.First), span.Last-span.First)
	}
	b = wire.AppendUint(b, len(s.open))
	for _, instance := range s.open {
		b = wire.AppendUint(b, instance)
	}
	return b
}

func readSummary(r *wire.Reader) (s summary) {
	s.clock = time.UnixMilli(int64(r.Uint(math.MaxInt64)))
	s.decided = make([]engine.Span, r.Count(engine.MaxSpans, 2))
	for i := range s.decided {
		first := readInstance(r)
		s.decided[i] = engine.Span{First: first, Last: first + consensus.Instance(r.Uint(math.MaxUint64-uint64(first)))}
	}
	s.open = make([]consensus.Instance, r.Count(maxOpen, 1))
	for i := range s.open {
		s.open[i] = readInstance(r)
	}
	return s
}

func decodeSummary(data []byte) (summary, error) {
	r := wire.NewReader(data)
	s := readSummary(r)
	return s, r.Finish()
}

func (p reply) encode() (b []byte, err error) {
	for _, certs := range [...][]consensus.Certificate{p.whole, p.loose} {
		list := make([][]byte, len(certs))
		for i, cert := range certs {
			if list[i], err = cert.AppendBinary(nil); err != nil {
				return nil, err
			}
		}
		b = appendList(b, list)
	}
	return appendList(b, p.records), nil
}

func decodeReply(data []byte) (p reply, err error) {
	r := wire.NewReader(data)
	for _, certs := range [...]*[]consensus.Certificate{&p.whole, &p.loose} {
		for _, item := range readList(r, maxClaims) {
			var cert consensus.Certificate
			if err := cert.UnmarshalBinary(item); err != nil {
				return reply{}, err
			}
			*certs = append(*certs, cert)
		}
	}
	p.records = readList(r, maxRecords)
	return p, r.Finish()
}

func appendList(b []byte, list [][]byte) []byte {
	b = wire.AppendUint(b, len(list))
	for _, item := range list {
		b = wire.AppendBytes(b, item)
	}
	return b
}

func readList(r *wire.Reader, limit int) [][]byte {
	list := make([][]byte, r.Count(limit, 1))
	for i := range list {
		list[i] = r.Bytes(r.Len())
	}
	return list
}
