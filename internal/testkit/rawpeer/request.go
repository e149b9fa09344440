package rawpeer

import (
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// A RequestKind says what is asked for, and so which fields of a Request count.
type RequestKind uint8

// The kinds of version 1.
const (
	AskSummary RequestKind = iota + 1 // Summary; answered by a Summary
	AskTickets                        // Instance, Iteration, Whole, Held; by a Reply
	AskRecords                        // Instance, Count; by a Reply
	AskBlock                          // Instance, Hash; by the block, or nothing
	AskBundle                         // Hash; by the Bundle, or nothing
	// A later release has these too, on a protocol of their own.
	AskSketch // Instance, Hash; by the sketch, or nothing
	AskParts  // Instance, Hash, Missing; by the parts, or nothing
)

// A Request opens a stream of the repair protocol.
type Request struct {
	Kind      RequestKind
	Summary   Summary
	Instance  consensus.Instance
	Iteration consensus.Iteration
	Whole     bool
	Held      []Holding
	Count     int
	Hash      consensus.Hash
	Missing   []byte
}

// A Holding is what the asker has of a claim.
type Holding struct {
	Claim    consensus.Claim
	Complete bool
	Senders  []keys.Index
}

// Encode gives a request of an unknown kind no body.
func (q Request) Encode() []byte {
	b := []byte{byte(q.Kind)}
	switch q.Kind {
	case AskSummary:
		b = append(b, q.Summary.Encode()...)
	case AskTickets:
		b = append(wire.AppendUint(wire.AppendUint(b, q.Instance), q.Iteration), bit(q.Whole))
		b = wire.AppendUint(b, len(q.Held))
		for _, h := range q.Held {
			b = appendSet(append(wire.AppendBytes(b, encodeClaim(h.Claim)), bit(h.Complete)), h.Senders)
		}
	case AskRecords:
		b = wire.AppendUint(wire.AppendUint(b, q.Instance), q.Count)
	case AskBlock, AskSketch:
		b = append(wire.AppendUint(b, q.Instance), q.Hash[:]...)
	case AskParts:
		b = wire.AppendBytes(append(wire.AppendUint(b, q.Instance), q.Hash[:]...), q.Missing)
	case AskBundle:
		b = append(b, q.Hash[:]...)
	}
	return b
}

// DecodeRequest refuses an unknown kind, as the first release does.
func DecodeRequest(data []byte) (q Request, err error) {
	r := wire.NewReader(data)
	switch q.Kind = RequestKind(r.Byte()); q.Kind {
	case AskSummary:
		q.Summary, err = DecodeSummary(data[1:])
		return q, err
	case AskTickets:
		q.Instance, q.Iteration, q.Whole = readInstance(r), consensus.Iteration(r.Uint(math.MaxUint32)), r.Uint(1) == 1
		for range r.Count(MaxClaims, 1) {
			q.Held = append(q.Held, Holding{readClaim(r, r.Bytes(maxGroupID)), r.Uint(1) == 1, readSet(r, maxHeldSenders)})
		}
	case AskRecords:
		q.Instance, q.Count = readInstance(r), int(r.Uint(MaxRecords))
	case AskBlock, AskSketch, AskParts:
		q.Instance = readInstance(r)
		fallthrough
	case AskBundle:
		if copy(q.Hash[:], r.Fixed(len(q.Hash))); q.Kind == AskParts {
			q.Missing = r.Bytes(r.Len())
		}
	default:
		r.Failf("a request of kind %d", q.Kind)
	}
	return q, r.Finish()
}

// EmptyAnswer is the answer of a peer that holds nothing.
func (q Request) EmptyAnswer() []byte {
	switch q.Kind {
	case AskSummary:
		return Summary{Clock: time.Now()}.Encode()
	case AskTickets, AskRecords:
		return []byte{0, 0, 0}
	}
	return nil
}

// A Summary is a peer's word on where it stands.
type Summary struct {
	Clock   time.Time
	Decided []engine.Span
	Open    []consensus.Instance
}

// Encode takes a clock before 1970 as 1970.
func (s Summary) Encode() []byte {
	b := wire.AppendUint(nil, uint64(max(0, s.Clock.UnixMilli())))
	b = wire.AppendUint(b, len(s.Decided))
	for _, span := range s.Decided {
		b = wire.AppendUint(wire.AppendUint(b, span.First), span.Last-span.First)
	}
	b = wire.AppendUint(b, len(s.Open))
	for _, instance := range s.Open {
		b = wire.AppendUint(b, instance)
	}
	return b
}

// DecodeSummary reads the answer to AskSummary.
func DecodeSummary(data []byte) (s Summary, err error) {
	r := wire.NewReader(data)
	s.Clock = time.UnixMilli(int64(r.Uint(math.MaxInt64)))
	for range r.Count(engine.MaxSpans, 2) {
		span := engine.Span{First: readInstance(r)}
		if span.Last = span.First + readInstance(r); span.Last < span.First {
			r.Failf("a span that ends past the last instance")
		}
		s.Decided = append(s.Decided, span)
	}
	for range r.Count(MaxOpen, 1) {
		s.Open = append(s.Open, readInstance(r))
	}
	return s, r.Finish()
}

// A Reply holds whole certificates and loose tickets, or archived records.
type Reply struct {
	Whole, Loose []consensus.Certificate
	Records      [][]byte
}

// Encode fails if a certificate's proofs differ in length.
func (p Reply) Encode() (b []byte, err error) {
	for _, certs := range [...][]consensus.Certificate{p.Whole, p.Loose} {
		b = wire.AppendUint(b, len(certs))
		for _, cert := range certs {
			item, err := cert.AppendBinary(nil)
			if err != nil {
				return nil, err
			}
			b = wire.AppendBytes(b, item)
		}
	}
	return appendList(b, p.Records), nil
}

// DecodeReply reads the answer to AskTickets or AskRecords.
func DecodeReply(data []byte) (Reply, error) {
	r := wire.NewReader(data)
	p := Reply{readCertificates(r), readCertificates(r), readList(r, MaxRecords)}
	return p, r.Finish()
}

func readCertificates(r *wire.Reader) (certs []consensus.Certificate) {
	for _, item := range readList(r, MaxClaims) {
		var cert consensus.Certificate
		if err := cert.UnmarshalBinary(item); err != nil {
			r.Failf("%v", err)
		}
		certs = append(certs, cert)
	}
	return certs
}
