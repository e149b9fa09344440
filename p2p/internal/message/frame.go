package message

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// MaxRPC can be small because large blocks and bundles travel on request streams.
	MaxRPC = 256 << 10
	// MaxGroupID is the longest encoded GroupID.
	MaxGroupID = 64
	// MaxFrameTickets keeps a frame of the longest proofs within MaxRPC.
	MaxFrameTickets = 1024
	// MaxInlineBlock is the largest block that is pushed with its proposal. Each mesh
	// peer sends a copy, which for so little is cheaper than a round trip.
	MaxInlineBlock = 2048
	// MaxInlineSketch is the largest sketch that is pushed with its proposal.
	MaxInlineSketch = 120 << 10
)

// A GroupID names the tickets of one claim in one instance.
type GroupID struct {
	Instance consensus.Instance
	Claim    consensus.Claim
}

// Encode returns the id of the partial message.
func (id GroupID) Encode() []byte {
	b, _ := id.Claim.AppendBinary(wire.AppendUint(make([]byte, 0, MaxGroupID), id.Instance)) // it never fails
	return b
}

// DecodeGroupID reads what Encode wrote.
func DecodeGroupID(data []byte) (id GroupID, err error) {
	r := wire.NewReader(data)
	id.Instance = consensus.Instance(r.Uint(math.MaxUint64))
	err = id.Claim.UnmarshalBinary(r.Fixed(r.Len()))
	return id, errors.Join(r.Err(), err)
}

// A Frame is what one peer tells another about a group. Tickets and Block travel as the
// partial message's parts, and the rest as its metadata.
type Frame struct {
	// Complete says that the sender holds a certificate, and wants no more.
	Complete bool
	// HasBlock says that the sender can serve the proposed block.
	HasBlock   bool
	Have, Want []keys.Index

	Tickets []consensus.Ticket
	Block   []byte

	// The first release knows none of the rest.

	// Own says that the ticket is the sender's. Direct then adds that the sender gets its
	// tickets from their owners, and needs none relayed unless the instance stalls.
	Own, Direct bool
	// Candidacies says that the tickets are. The group's value is then the height's seed.
	Candidacies bool
	// Sketch is that of the proposed block.
	Sketch []byte
}

// ForFirstRelease returns what a peer of that release can be sent of the frame, or nil.
func (f *Frame) ForFirstRelease() *Frame {
	if f.Candidacies {
		return nil
	}
	return &Frame{Complete: f.Complete, HasBlock: f.HasBlock, Have: f.Have, Want: f.Want, Tickets: f.Tickets, Block: f.Block}
}

const (
	flagComplete = 1 << iota
	flagHasBlock
	flagHave
	flagWant
	flagOwn
	flagDirect
	flagCandidacies
	flagSketch
)

// Encode returns the two halves of a partial message.
func (f *Frame) Encode() (metadata, parts []byte) {
	var flags uint64
	for i, set := range [...]bool{f.Complete, f.HasBlock, len(f.Have) > 0, len(f.Want) > 0, f.Own, f.Direct, f.Candidacies, len(f.Sketch) > 0} {
		if set {
			flags |= 1 << i
		}
	}
	if flags != 0 {
		metadata = wire.AppendUint(make([]byte, 0, 8+2*(len(f.Have)+len(f.Want))+len(f.Sketch)), flags)
		for _, senders := range [...][]keys.Index{f.Have, f.Want} {
			if len(senders) > 0 {
				metadata = appendSenders(metadata, senders)
			}
		}
		if len(f.Sketch) > 0 {
			metadata = wire.AppendBytes(metadata, f.Sketch)
		}
	}
	if len(f.Tickets) > 0 {
		size := len(f.Tickets[0].Proof)
		parts = make([]byte, 0, 4+len(f.Tickets)*(size+3)+len(f.Block))
		parts = wire.AppendUint(wire.AppendUint(parts, size), len(f.Tickets))
		for _, t := range f.Tickets {
			parts = append(wire.AppendUint(parts, t.Sender), t.Proof...)
		}
		parts = append(parts, f.Block...)
	}
	return metadata, parts
}

// DecodeFrame reads what Encode wrote. The frame aliases both.
func DecodeFrame(metadata, parts []byte) (f Frame, err error) {
	if len(metadata) > 0 {
		r := wire.NewReader(metadata)
		flags := r.Uint(math.MaxUint64)
		if flags >= flagSketch<<1 {
			return Frame{}, fmt.Errorf("%w: a frame with the flags %#x", ErrUnknown, flags)
		}
		f.Complete, f.HasBlock = flags&flagComplete != 0, flags&flagHasBlock != 0
		if flags&flagHave != 0 {
			f.Have = readSenders(r, MaxFrameTickets)
		}
		if flags&flagWant != 0 {
			f.Want = readSenders(r, MaxFrameTickets)
		}
		f.Own, f.Direct, f.Candidacies = flags&flagOwn != 0, flags&flagDirect != 0, flags&flagCandidacies != 0
		if flags&flagSketch != 0 {
			f.Sketch = r.Bytes(MaxInlineSketch)
		}
		if err := r.Finish(); err != nil {
			return Frame{}, err
		}
	}
	if len(parts) > 0 {
		r := wire.NewReader(parts)
		size := int(r.Uint(math.MaxUint8))
		f.Tickets = make([]consensus.Ticket, r.Count(MaxFrameTickets, size+1))
		for i := range f.Tickets {
			f.Tickets[i] = consensus.Ticket{Sender: keys.Index(r.Uint(math.MaxUint32)), Proof: r.Fixed(size)}
		}
		if r.Len() > 0 {
			f.Block = r.Fixed(min(r.Len(), MaxInlineBlock))
		}
		if err := r.Finish(); err != nil {
			return Frame{}, err
		}
	}
	return f, nil
}

// appendSenders writes a set as the gaps between its sorted members. In a
// committee of any size, most gaps take a byte or two.
func appendSenders(b []byte, senders []keys.Index) []byte {
	senders = slices.Clone(senders) // one request may be encoded for several peers at once
	slices.Sort(senders)
	senders = slices.Compact(senders)
	b = wire.AppendUint(b, len(senders))
	var next keys.Index
	for _, s := range senders {
		b, next = wire.AppendUint(b, s-next), s+1
	}
	return b
}

func readSenders(r *wire.Reader, limit int) []keys.Index {
	senders := make([]keys.Index, r.Count(limit, 1))
	var next uint64
	for i := range senders {
		if next += r.Uint(math.MaxUint32); next > math.MaxUint32 {
			r.Failf("a sender's index is too large")
		}
		senders[i] = keys.Index(next)
		next++
	}
	return senders
}
