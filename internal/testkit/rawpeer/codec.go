package rawpeer

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// The limits of version 1. The decoders hold to them; the encoders leave that to the caller.
const (
	MaxRPC          = 256 << 10 // bytes
	MaxRequest      = 256 << 10 // bytes
	MaxNotice       = 1024      // bytes
	MaxInlineBlock  = 2048      // bytes
	MaxInlineSketch = 120 << 10 // bytes
	MaxFrameTickets = 1024
	MaxBundleTxs    = 4096
	MaxClaims       = 256
	MaxRecords      = 512
	MaxOpen         = 256

	maxGroupID     = 64
	maxHeldSenders = 1 << 15
)

// A Topic is one of GossipSub's.
type Topic string

// The topics of version 1.
const (
	Tickets      Topic = "t"
	Transactions Topic = "x"
)

func malformedf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", wire.ErrMalformed, fmt.Sprintf(format, args...))
}

func readMessage(in *bufio.Reader, limit uint64) ([]byte, error) {
	size, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	}
	if size > limit {
		return nil, malformedf("a message of %d bytes is over the limit of %d", size, limit)
	}
	message := make([]byte, size)
	_, err = io.ReadFull(in, message)
	return message, err
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func readInstance(r *wire.Reader) consensus.Instance {
	return consensus.Instance(r.Uint(math.MaxUint64))
}

func encodeClaim(c consensus.Claim) []byte {
	b, _ := c.AppendBinary(nil) // it never fails
	return b
}

func readClaim(r *wire.Reader, data []byte) (c consensus.Claim) {
	if err := c.UnmarshalBinary(data); err != nil {
		r.Failf("%v", err)
	}
	return c
}

func appendSet(b []byte, set []keys.Index) []byte {
	set = slices.Compact(slices.Sorted(slices.Values(set)))
	b = wire.AppendUint(b, len(set))
	for i, member := range set {
		if i > 0 {
			member -= set[i-1] + 1
		}
		b = wire.AppendUint(b, member)
	}
	return b
}

func readSet(r *wire.Reader, limit int) (set []keys.Index) {
	for i := range r.Count(limit, 1) {
		member := r.Uint(math.MaxUint32)
		if i > 0 {
			member += uint64(set[i-1]) + 1
		}
		if member > math.MaxUint32 {
			r.Failf("there is no sender %d", member)
		}
		set = append(set, keys.Index(member))
	}
	return set
}

func appendList(b []byte, items [][]byte) []byte {
	b = wire.AppendUint(b, len(items))
	for _, item := range items {
		b = wire.AppendBytes(b, item)
	}
	return b
}

func readList(r *wire.Reader, limit int) (items [][]byte) {
	for range r.Count(limit, 1) {
		items = append(items, r.Bytes(r.Len()))
	}
	return items
}
