package rawpeer

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A Route is the way that a notice travels.
type Route uint8

// DirectTrusted is Direct with the sender's word that the transactions came only
// through peers that it trusts.
const (
	Gossiped Route = iota
	Direct
	DirectTrusted
)

const (
	flagTrusted = 1
	linkVersion = 2
	// paddingField is a protobuf field number that GossipSub does not use.
	paddingField = 99
)

// A Bundle is an encoded list of transactions.
type Bundle []byte

// NewBundle encodes transactions. The nonce makes the same ones a new bundle.
func NewBundle(nonce uint64, txs ...[]byte) Bundle {
	return appendList(binary.BigEndian.AppendUint64(nil, nonce), txs)
}

// After returns a bundle from NewBundle as one that follows a transaction, which the first
// release cannot read. The zero hash leaves it as it is.
func (b Bundle) After(tx consensus.Hash) Bundle {
	if tx == (consensus.Hash{}) {
		return b
	}
	return slices.Concat(b[:8], []byte{0, linkVersion}, tx[:], b[8:])
}

// Txs decodes the bundle as the first release does.
func (b Bundle) Txs() ([][]byte, error) {
	r := wire.NewReader(b)
	r.Fixed(8)
	txs := readList(r, MaxBundleTxs)
	return txs, r.Finish()
}

// Run decodes the bundle as later releases do.
func (b Bundle) Run() (after consensus.Hash, txs [][]byte, err error) {
	const list = 10 + len(after)
	if len(b) > list && b[8] == 0 && b[9] == linkVersion {
		if after = consensus.Hash(b[10:]); after != (consensus.Hash{}) {
			b = slices.Concat(b[:8], b[list:])
		}
	}
	txs, err = b.Txs()
	return after, txs, err
}

// Read decodes the bundle as does the oldest release that the route can reach.
func (b Bundle) Read(via Route) ([][]byte, error) {
	if via == Gossiped {
		return b.Txs()
	}
	_, txs, err := b.Run()
	return txs, err
}

// Hash is the name by which the bundle is pulled.
func (b Bundle) Hash() consensus.Hash { return sha256.Sum256(b) }

// Notice holds the bundle if it fits, and else names it.
func (b Bundle) Notice() Notice {
	if len(b) < MaxNotice {
		return append(Notice{0}, b...)
	}
	return HashNotice(b.Hash())
}

// A Notice holds a bundle, or names one that the receiver pulls from the sender.
type Notice []byte

// HashNotice names a bundle.
func HashNotice(h consensus.Hash) Notice { return append(Notice{1}, h[:]...) }

// Bundle returns the bundle that the notice holds, if it holds one.
func (n Notice) Bundle() (b Bundle, ok bool) {
	if len(n) == 0 || n[0] != 0 {
		return nil, false
	}
	return Bundle(n[1:]), true
}

// Hash returns the name that the notice gives, if it gives one.
func (n Notice) Hash() (h consensus.Hash, ok bool) {
	if len(n) != 1+len(h) || n[0] != 1 {
		return h, false
	}
	return consensus.Hash(n[1:]), true
}

// Check says why version 1 does not allow the notice on this route, or returns nil.
func (n Notice) Check(via Route) error {
	if b, ok := n.Bundle(); ok && len(n) <= MaxNotice {
		_, err := b.Read(via)
		return err
	}
	if _, ok := n.Hash(); !ok {
		return malformedf("%d bytes that are no notice", len(n))
	}
	return nil
}

// RPC is the GossipSub message that carries the notice, with so many bytes of padding
// in a field that the receiver does not know.
func (n Notice) RPC(padding int) *pb.RPC {
	m := &pb.Message{Topic: new(string(Transactions)), Data: n}
	if padding > 0 {
		m.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, paddingField, protowire.BytesType), make([]byte, padding)))
	}
	return &pb.RPC{Publish: []*pb.Message{m}}
}
