package message

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A bundle takes no further transaction once it holds BundleBytes or BundleCount. A ticket
// may wait on the link behind a few of them.
const (
	BundleBytes             = 128 << 10
	BundleCount             = 4096
	FirstReleaseBundleBytes = 512 << 10
	// BundleRoom is what any release's bundle may hold besides its last transaction.
	BundleRoom = FirstReleaseBundleBytes + 4*BundleCount + 16 + linkSize

	linkVersion = 2
	linkSize    = 2 + len(consensus.Hash{})

	// MaxNotice is the limit on an encoded notice.
	MaxNotice    = 1024
	noticeInline = 0
	noticeHash   = 1

	flagTrusted = 1
)

// EncodeBundle joins transactions. Peers take a bundle once, so the nonce is what lets
// the same ones be sent again. A run that follows nothing has the first release's form. Any
// other has an empty list in its place, and then a version, what it follows, and its list.
func EncodeBundle(nonce uint64, run engine.TxRun) []byte {
	size := 16 + linkSize
	for _, tx := range run.Txs {
		size += len(tx) + 4
	}
	b := binary.BigEndian.AppendUint64(make([]byte, 0, size), nonce)
	if run.After != (consensus.Hash{}) {
		b = append(append(b, 0, linkVersion), run.After[:]...)
	}
	return appendList(b, run.Txs)
}

// DecodeBundle returns the transactions, which alias the bundle. A bundle has one
// encoding, so one that decodes holds nothing else.
func DecodeBundle(bundle []byte) (run engine.TxRun, err error) {
	r := wire.NewReader(bundle)
	r.Fixed(8)
	if run.Txs = readList(r, BundleCount); len(run.Txs) == 0 && r.Len() > 0 {
		if version := bundle[len(bundle)-r.Len()]; version > linkVersion {
			return run, fmt.Errorf("%w: a bundle of version %d", ErrUnknown, version)
		}
		r.Version("a bundle", linkVersion)
		if copy(run.After[:], r.Fixed(len(run.After))); run.After == (consensus.Hash{}) {
			r.Failf("a bundle that follows nothing says so")
		}
		run.Txs = readList(r, BundleCount)
	}
	return run, r.Finish()
}

// Unlinked returns the bundle as the first release reads it, and whether that is another.
// Every node makes the same bytes of it.
func Unlinked(bundle []byte) ([]byte, bool) {
	if len(bundle) <= 8+linkSize || bundle[8] != 0 {
		return bundle, false
	}
	return slices.Concat(bundle[:8], bundle[8+linkSize:]), true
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
