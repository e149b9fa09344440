package message

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// The limits of the repair protocol.
const (
	MaxRequest      = 256 << 10
	MaxClaims       = 256
	MaxHeldSenders  = 1 << 15
	MaxReplyTickets = 1 << 14
	MaxRecords      = 512
	MaxOpen         = 256
	// A reply takes no further record once it holds this much.
	ReplyRecordBytes = 2 << 20
	// ReplyRoom is what a reply may hold besides one block: a certificate of the
	// most and longest proofs, and what came before it.
	ReplyRoom = 12 << 20
	// MaxSummary is more than MaxSpans spans and MaxOpen instances can take.
	MaxSummary = 8 << 10
)

// A RequestKind says what is asked for.
type RequestKind uint8

// The kinds of request.
const (
	AskSummary  RequestKind = iota + 1 // is answered by a summary
	AskTickets                         // by a reply
	AskRecords                         // by a reply
	AskBlock                           // by the block, or nothing
	AskBundle                          // by the bundle, or nothing
	AskSketch                          // by the block's sketch, or nothing
	AskParts                           // by the missing parts of the block, or nothing
	AskSnapshot                        // by what an engine.SnapshotServer says
)

// InFirstRelease reports whether that release knows the kind. It bans for any other.
func (k RequestKind) InFirstRelease() bool { return k <= AskBundle }

// A Request opens each stream of the repair protocol. Its kind says which fields count.
type Request struct {
	Kind     RequestKind
	Summary  Summary
	Instance consensus.Instance
	Count    int
	Hash     consensus.Hash
	// Missing is what engine.PartialBlock says.
	Missing []byte
	// Snapshot is for an engine.SnapshotServer.
	Snapshot []byte

	Iteration consensus.Iteration
	Whole     bool // send whole certificates, as loose tickets did not help
	Held      []Holding
}

// A Holding is what the asker has of a claim: all it needs, or these senders' tickets.
type Holding struct {
	Claim    consensus.Claim
	Complete bool
	Senders  []keys.Index
}

// A Summary is a node's word on where it stands. It proves nothing.
type Summary struct {
	Clock   time.Time
	Decided []engine.Span
	Open    []consensus.Instance
}

// A Reply holds tickets, or the archived records of consecutive instances.
type Reply struct {
	Whole, Loose []consensus.Certificate
	Records      [][]byte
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

// Encode returns the request as it is sent.
func (q Request) Encode() []byte {
	b := []byte{byte(q.Kind)}
	switch q.Kind {
	case AskSummary:
		return q.Summary.appendTo(b)
	case AskRecords:
		return wire.AppendUint(wire.AppendUint(b, q.Instance), q.Count)
	case AskBlock, AskSketch:
		return append(wire.AppendUint(b, q.Instance), q.Hash[:]...)
	case AskParts:
		return wire.AppendBytes(append(wire.AppendUint(b, q.Instance), q.Hash[:]...), q.Missing)
	case AskSnapshot:
		return append(b, q.Snapshot...)
	case AskBundle:
		return append(b, q.Hash[:]...)
	}
	b = appendFlag(wire.AppendUint(wire.AppendUint(b, q.Instance), q.Iteration), q.Whole)
	b = wire.AppendUint(b, len(q.Held))
	for _, h := range q.Held {
		claim, _ := h.Claim.AppendBinary(nil) // it never fails
		b = appendSenders(appendFlag(wire.AppendBytes(b, claim), h.Complete), h.Senders)
	}
	return b
}

// DecodeRequest reads what Encode wrote.
func DecodeRequest(data []byte) (Request, error) {
	r := wire.NewReader(data)
	q := Request{Kind: RequestKind(r.Byte())}
	switch q.Kind {
	case AskSummary:
		q.Summary = readSummary(r)
	case AskRecords:
		q.Instance, q.Count = readInstance(r), int(r.Uint(MaxRecords))
	case AskBlock, AskSketch, AskParts:
		q.Instance = readInstance(r)
		if copy(q.Hash[:], r.Fixed(len(q.Hash))); q.Kind == AskParts {
			q.Missing = r.Bytes(MaxRequest)
		}
	case AskSnapshot:
		q.Snapshot = r.Fixed(r.Len())
	case AskBundle:
		copy(q.Hash[:], r.Fixed(len(q.Hash)))
	case AskTickets:
		q.Instance, q.Iteration, q.Whole = readInstance(r), consensus.Iteration(r.Uint(math.MaxUint32)), r.Uint(1) == 1
		q.Held = make([]Holding, r.Count(MaxClaims, 1))
		for i := range q.Held {
			h := &q.Held[i]
			if err := h.Claim.UnmarshalBinary(r.Bytes(MaxGroupID)); err != nil {
				r.Failf("%v", err)
			}
			h.Complete, h.Senders = r.Uint(1) == 1, readSenders(r, MaxHeldSenders)
		}
	default:
		if r.Err() == nil {
			return Request{}, fmt.Errorf("%w: a request of kind %d", ErrUnknown, q.Kind)
		}
	}
	return q, r.Finish()
}

// Encode returns the summary as an answer.
func (s Summary) Encode() []byte { return s.appendTo(nil) }

func (s Summary) appendTo(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, uint64(max(s.Clock.UnixMilli(), 0))), len(s.Decided))
	for _, span := range s.Decided {
		b = wire.AppendUint(wire.AppendUint(b, span.First), span.Last-span.First)
	}
	b = wire.AppendUint(b, len(s.Open))
	for _, instance := range s.Open {
		b = wire.AppendUint(b, instance)
	}
	return b
}

func readSummary(r *wire.Reader) (s Summary) {
	s.Clock = time.UnixMilli(int64(r.Uint(math.MaxInt64)))
	s.Decided = make([]engine.Span, r.Count(engine.MaxSpans, 2))
	for i := range s.Decided {
		first := readInstance(r)
		s.Decided[i] = engine.Span{First: first, Last: first + consensus.Instance(r.Uint(math.MaxUint64-uint64(first)))}
	}
	s.Open = make([]consensus.Instance, r.Count(MaxOpen, 1))
	for i := range s.Open {
		s.Open[i] = readInstance(r)
	}
	return s
}

// DecodeSummary reads what Encode wrote.
func DecodeSummary(data []byte) (Summary, error) {
	r := wire.NewReader(data)
	s := readSummary(r)
	return s, r.Finish()
}

// Encode returns the reply as it is sent.
func (p Reply) Encode() (b []byte, err error) {
	for _, certs := range [...][]consensus.Certificate{p.Whole, p.Loose} {
		list := make([][]byte, len(certs))
		for i, cert := range certs {
			if list[i], err = cert.AppendBinary(nil); err != nil {
				return nil, err
			}
		}
		b = appendList(b, list)
	}
	return appendList(b, p.Records), nil
}

// DecodeReply reads what Encode wrote.
func DecodeReply(data []byte) (p Reply, err error) {
	r := wire.NewReader(data)
	for _, certs := range [...]*[]consensus.Certificate{&p.Whole, &p.Loose} {
		for _, item := range readList(r, MaxClaims) {
			var cert consensus.Certificate
			if err := cert.UnmarshalBinary(item); err != nil {
				return Reply{}, err
			}
			*certs = append(*certs, cert)
		}
	}
	p.Records = readList(r, MaxRecords)
	return p, r.Finish()
}

func appendList(b []byte, list [][]byte) []byte {
	size := binary.MaxVarintLen32
	for _, item := range list {
		size += binary.MaxVarintLen32 + len(item)
	}
	b = wire.AppendUint(slices.Grow(b, size), len(list))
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
