// Package snapshot makes copies of the application's state beside consensus, serves them, and
// starts a new node from one. It owns its folder, reads the ledger, and writes only a ledger
// that it is restoring.
//
// A newcomer believes nothing. The chain up to the snapshot verifies from the genesis, each
// chunk against a manifest, and the whole, by the application, against a final header.
package snapshot

import (
	"crypto/sha256"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	version   = 1
	chunkSize = 1 << 20
	// maxChunks limits a snapshot to 256 GiB.
	maxChunks = 1 << 18
	// maxKept is how many snapshots a node keeps, and so how many it offers.
	maxKept = 4
	// An answer takes no further stub or handover once it holds answerBytes, or answerItems of them.
	answerBytes = 1 << 20
	answerItems = 1024

	maxListing  = 1 << 10
	maxManifest = 32 + maxChunks*len(consensus.Hash{})
)

// A kind says what a request asks for. Each is answered by nothing if the peer lacks that.
type kind uint8

const (
	askListing   kind = iota + 1
	askManifest       // of the snapshot at the height
	askChunk          // of that snapshot, by index
	askStubs          // from the height down
	askHandovers      // above the height
)

type request struct {
	kind   kind
	height consensus.Instance
	index  int
}

func (q request) encode() []byte {
	return wire.AppendUint(wire.AppendUint([]byte{version, byte(q.kind)}, q.height), q.index)
}

func decodeRequest(data []byte) (request, error) {
	r := wire.NewReader(data)
	r.Version("a request for a snapshot", version)
	q := request{kind(r.Byte()), readHeight(r), int(r.Uint(maxChunks))}
	return q, r.Finish()
}

func readHeight(r *wire.Reader) consensus.Instance { return consensus.Instance(r.Uint(1 << 62)) }

// An offer names a snapshot by its height and the hash of its manifest.
type offer struct {
	height   consensus.Instance
	manifest consensus.Hash
}

// A listing is a peer's word on what it has.
type listing struct {
	// oldest is its lowest whole block.
	oldest consensus.Instance
	offers []offer
}

func (l listing) encode() []byte {
	b := wire.AppendUint(wire.AppendUint([]byte{version}, l.oldest), len(l.offers))
	for _, o := range l.offers {
		b = append(wire.AppendUint(b, o.height), o.manifest[:]...)
	}
	return b
}

func decodeListing(data []byte) (listing, error) {
	r := wire.NewReader(data)
	r.Version("a list of snapshots", version)
	l := listing{oldest: readHeight(r), offers: make([]offer, r.Count(maxKept, 1))}
	for i := range l.offers {
		l.offers[i].height = readHeight(r)
		copy(l.offers[i].manifest[:], r.Fixed(len(consensus.Hash{})))
	}
	return l, r.Finish()
}

// A manifest has the hash of each chunk of what the application wrote.
type manifest struct {
	height consensus.Instance
	size   int64
	chunks []consensus.Hash
}

func (m manifest) encode() []byte {
	b := wire.AppendUint(wire.AppendUint([]byte{version}, m.height), uint64(m.size))
	for _, hash := range m.chunks {
		b = append(b, hash[:]...)
	}
	return b
}

func (m manifest) offer() offer { return offer{m.height, sha256.Sum256(m.encode())} }

func (m manifest) sizeOf(chunk int) int { return int(min(m.size-int64(chunk)*chunkSize, chunkSize)) }

func decodeManifest(data []byte) (manifest, error) {
	r := wire.NewReader(data)
	r.Version("a snapshot's manifest", version)
	m := manifest{height: readHeight(r), size: int64(r.Uint(maxChunks * chunkSize))}
	for chunk := range slices.Chunk(r.Fixed(int((m.size+chunkSize-1)/chunkSize)*len(consensus.Hash{})), len(consensus.Hash{})) {
		m.chunks = append(m.chunks, consensus.Hash(chunk))
	}
	return m, r.Finish()
}

// decodeItems reads an answer of stubs or handovers: a version, and then byte strings to its end.
func decodeItems(data []byte) (items [][]byte, err error) {
	r := wire.NewReader(data)
	r.Version("a list of stubs", version)
	for r.Len() > 0 && len(items) < 2*answerItems {
		items = append(items, r.Bytes(len(data)))
	}
	return items, r.Finish()
}
