package p2p

import (
	"errors"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	maxGroupID = 64
	// maxFrameTickets keeps a frame of the longest proofs within maxRPC.
	maxFrameTickets = 1024
	// maxInlineBlock is the largest block that is pushed with its proposal. Each mesh
	// peer sends a copy, which for so little is cheaper than a round trip.
	maxInlineBlock = 2048
)

// A groupID names the tickets of one claim in one instance.
type groupID struct {
	instance consensus.Instance
	claim    consensus.Claim
}

func groupOf(pool *engine.Pool, c consensus.Claim) groupID { return groupID{pool.Setup().Instance, c} }

func (id groupID) encode() []byte {
	b, _ := id.claim.AppendBinary(wire.AppendUint(make([]byte, 0, maxGroupID), id.instance)) // it never fails
	return b
}

func decodeGroupID(data []byte) (id groupID, err error) {
	r := wire.NewReader(data)
	id.instance = consensus.Instance(r.Uint(math.MaxUint64))
	err = id.claim.UnmarshalBinary(r.Fixed(r.Len()))
	return id, errors.Join(r.Err(), err)
}

// A frame is what one peer tells another about a group. The first four fields
// travel as the partial message's metadata, and the last two as its parts.
type frame struct {
	// complete says that the sender holds a certificate, and wants no more.
	complete bool
	// hasBlock says that the sender can serve the proposed block.
	hasBlock   bool
	have, want []keys.Index

	tickets []consensus.Ticket
	block   []byte
}

const (
	flagComplete = 1 << iota
	flagHasBlock
	flagHave
	flagWant
)

// frameOf pushes one ticket, and with a chain's proposal the block or word of it.
func frameOf(pool *engine.Pool, v consensus.Verified) *frame {
	f := &frame{tickets: []consensus.Ticket{v.Ticket()}}
	if v.Claim().Kind == consensus.Propose {
		block := pool.Block(v.Claim().Value)
		if f.hasBlock = block != nil; len(block) <= maxInlineBlock {
			f.block = block
		}
	}
	return f
}

func (f *frame) encode() (metadata, parts []byte) {
	var flags byte
	for i, set := range [...]bool{f.complete, f.hasBlock, len(f.have) > 0, len(f.want) > 0} {
		if set {
			flags |= 1 << i
		}
	}
	if flags != 0 {
		metadata = append(make([]byte, 0, 8+2*(len(f.have)+len(f.want))), flags)
		for _, senders := range [...][]keys.Index{f.have, f.want} {
			if len(senders) > 0 {
				metadata = appendSenders(metadata, senders)
			}
		}
	}
	if len(f.tickets) > 0 {
		size := len(f.tickets[0].Proof)
		parts = make([]byte, 0, 4+len(f.tickets)*(size+3)+len(f.block))
		parts = wire.AppendUint(wire.AppendUint(parts, size), len(f.tickets))
		for _, t := range f.tickets {
			parts = append(wire.AppendUint(parts, t.Sender), t.Proof...)
		}
		parts = append(parts, f.block...)
	}
	return metadata, parts
}

func decodeFrame(metadata, parts []byte) (f frame, err error) {
	if len(metadata) > 0 {
		r := wire.NewReader(metadata)
		flags := r.Uint(flagWant<<1 - 1)
		f.complete, f.hasBlock = flags&flagComplete != 0, flags&flagHasBlock != 0
		if flags&flagHave != 0 {
			f.have = readSenders(r, maxFrameTickets)
		}
		if flags&flagWant != 0 {
			f.want = readSenders(r, maxFrameTickets)
		}
		if err := r.Finish(); err != nil {
			return frame{}, err
		}
	}
	if len(parts) > 0 {
		r := wire.NewReader(parts)
		size := int(r.Uint(math.MaxUint8))
		f.tickets = make([]consensus.Ticket, r.Count(maxFrameTickets, size+1))
		for i := range f.tickets {
			f.tickets[i] = consensus.Ticket{Sender: keys.Index(r.Uint(math.MaxUint32)), Proof: r.Fixed(size)}
		}
		if r.Len() > 0 {
			f.block = r.Fixed(min(r.Len(), maxInlineBlock))
		}
		if err := r.Finish(); err != nil {
			return frame{}, err
		}
	}
	return f, nil
}

// appendSenders writes a set as the gaps between its members, which it sorts. In a
// committee of any size, most gaps take a byte or two.
func appendSenders(b []byte, senders []keys.Index) []byte {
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
