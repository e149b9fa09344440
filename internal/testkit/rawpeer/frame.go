package rawpeer

import (
	"errors"
	"math"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// A Frame is what one peer tells another about the tickets of one claim.
type Frame struct {
	Instance consensus.Instance
	Claim    consensus.Claim

	// Complete says that the sender holds a certificate, and HasBlock that it can serve the block.
	Complete, HasBlock bool
	Have, Want         []keys.Index

	// Tickets must have proofs of one length. Block is sent only with a ticket.
	Tickets []consensus.Ticket
	Block   []byte

	// These are for a later release. With Candidacies the claim's value is the seed.
	Own, Direct, Candidacies bool
	Sketch                   []byte
}

// RPC is the GossipSub message that carries the frame.
func (f Frame) RPC() *pb.RPC {
	m := &pb.PartialMessagesExtension{
		TopicID: new(string(Tickets)),
		GroupID: append(wire.AppendUint(nil, f.Instance), encodeClaim(f.Claim)...),
	}
	flags := bit(f.Complete) | bit(f.HasBlock)<<1 | bit(len(f.Have) > 0)<<2 | bit(len(f.Want) > 0)<<3
	if flags |= bit(f.Own)<<4 | bit(f.Direct)<<5 | bit(f.Candidacies)<<6 | bit(len(f.Sketch) > 0)<<7; flags != 0 {
		m.PartsMetadata = wire.AppendUint(nil, flags)
	}
	if len(f.Have) > 0 {
		m.PartsMetadata = appendSet(m.PartsMetadata, f.Have)
	}
	if len(f.Want) > 0 {
		m.PartsMetadata = appendSet(m.PartsMetadata, f.Want)
	}
	if len(f.Sketch) > 0 {
		m.PartsMetadata = wire.AppendBytes(m.PartsMetadata, f.Sketch)
	}
	if len(f.Tickets) > 0 {
		b := wire.AppendUint(wire.AppendUint(nil, len(f.Tickets[0].Proof)), len(f.Tickets))
		for _, t := range f.Tickets {
			b = append(wire.AppendUint(b, t.Sender), t.Proof...)
		}
		m.PartialMessage = append(b, f.Block...)
	}
	return &pb.RPC{Partial: m}
}

// DecodeFrame reads a partial message.
func DecodeFrame(m *pb.PartialMessagesExtension) (f Frame, err error) {
	if m.GetTopicID() != string(Tickets) {
		return f, malformedf("a frame on topic %q", m.GetTopicID())
	}
	group, metadata, parts := wire.NewReader(m.GroupID), wire.NewReader(m.PartsMetadata), wire.NewReader(m.PartialMessage)
	f.Instance = readInstance(group)
	f.Claim = readClaim(group, group.Fixed(group.Len()))
	if metadata.Len() > 0 {
		flags := metadata.Uint(math.MaxUint8)
		f.Complete, f.HasBlock = flags&1 != 0, flags&2 != 0
		if flags&4 != 0 {
			f.Have = readSet(metadata, MaxFrameTickets)
		}
		if flags&8 != 0 {
			f.Want = readSet(metadata, MaxFrameTickets)
		}
		if f.Own, f.Direct, f.Candidacies = flags&16 != 0, flags&32 != 0, flags&64 != 0; flags&128 != 0 {
			f.Sketch = metadata.Bytes(MaxInlineSketch)
		}
	}
	if parts.Len() > 0 {
		size := int(parts.Uint(math.MaxUint8))
		for range parts.Count(MaxFrameTickets, size+1) {
			f.Tickets = append(f.Tickets, consensus.Ticket{Sender: keys.Index(parts.Uint(math.MaxUint32)), Proof: parts.Fixed(size)})
		}
		if parts.Len() > 0 {
			f.Block = parts.Fixed(min(parts.Len(), MaxInlineBlock))
		}
	}
	return f, errors.Join(group.Finish(), metadata.Finish(), parts.Finish())
}
