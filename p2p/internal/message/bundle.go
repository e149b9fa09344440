package message

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A bundle takes no further transaction once it holds BundleBytes or BundleCount. A ticket
// may wait on the link behind a few of them.
const (
	BundleBytes             = 128 << 10
	BundleCount             = 4096
	FirstReleaseBundleBytes = 512 << 10
	// BundleRoom is what any release's bundle may hold besides its last transaction.
	BundleRoom = FirstReleaseBundleBytes + 4*BundleCount + 16

	// MaxNotice is the limit on an encoded notice.
	MaxNotice    = 1024
	noticeInline = 0
	noticeHash   = 1

	flagTrusted = 1
)

// EncodeBundle joins transactions. Peers take a bundle once, so the nonce is what lets
// the same ones be sent again.
func EncodeBundle(nonce uint64, txs [][]byte) []byte {
	size := 16
	for _, tx := range txs {
		size += len(tx) + 4
	}
	return appendList(binary.BigEndian.AppendUint64(make([]byte, 0, size), nonce), txs)
}

// DecodeBundle returns the transactions, which alias the bundle. A bundle has one
// encoding, so one that decodes holds nothing else.
func DecodeBundle(bundle []byte) ([][]byte, error) {
	r := wire.NewReader(bundle)
	r.Fixed(8)
	txs := readList(r, BundleCount)
	return txs, r.Finish()
}

// A Notice tells of a bundle. It holds one that is small, and otherwise only its hash,
// so that a large one arrives once and not once for each neighbour.
type Notice struct {
	Hash consensus.Hash
	// Bundle is nil if it must be pulled.
	Bundle []byte
	// Trusted says that the transactions came from a client by way of friends alone.
	Trusted bool
}

// NoticeOf returns the notice of a bundle that has this hash.
func NoticeOf(hash consensus.Hash, bundle []byte, trusted bool) Notice {
	if len(bundle) >= MaxNotice {
		bundle = nil
	}
	return Notice{Hash: hash, Bundle: bundle, Trusted: trusted}
}

// Encode returns the notice as a message of the transactions' own protocol.
func (n Notice) Encode() []byte { return append(appendFlag(nil, n.Trusted), n.EncodeForTopic()...) }

// EncodeForTopic returns it as the first release's topic has it, which leaves out Trusted.
func (n Notice) EncodeForTopic() []byte {
	if n.Bundle != nil {
		return append([]byte{noticeInline}, n.Bundle...)
	}
	return append([]byte{noticeHash}, n.Hash[:]...)
}

// DecodeNotice reads what Encode wrote.
func DecodeNotice(data []byte) (Notice, error) {
	if len(data) == 0 {
		return Notice{}, fmt.Errorf("%w: an empty notice of transactions", wire.ErrMalformed)
	}
	if data[0] > flagTrusted {
		return Notice{}, fmt.Errorf("%w: a notice with the flags %#x", ErrUnknown, data[0])
	}
	n, err := DecodeTopicNotice(data[1:])
	n.Trusted = data[0] == flagTrusted
	return n, err
}

// DecodeTopicNotice reads what EncodeForTopic wrote. The first release makes no
// distinction, so all that it sends is Trusted as far as its sender is.
func DecodeTopicNotice(data []byte) (Notice, error) {
	switch {
	case len(data) > 0 && data[0] > noticeHash:
		return Notice{}, fmt.Errorf("%w: a notice of form %d", ErrUnknown, data[0])
	case len(data) > 1 && len(data) <= MaxNotice && data[0] == noticeInline:
		return Notice{Hash: sha256.Sum256(data[1:]), Bundle: data[1:], Trusted: true}, nil
	case len(data) == 1+len(consensus.Hash{}) && data[0] == noticeHash:
		return Notice{Hash: consensus.Hash(data[1:]), Trusted: true}, nil
	}
	return Notice{}, fmt.Errorf("%w: not a notice of transactions", wire.ErrMalformed)
}
