package block

import (
	"bytes"
	"crypto/sha256"
	"slices"
)

// An entry is a transaction as mempools, gossip and blocks carry it. From genesis version 2,
// one that begins with the marker is an envelope: a kind and a tag follow, and then the
// client's bytes. Any other is the client's bytes alone.
const (
	marker    = "\xfftombola\x9c\x3e\x00\xd1"
	tagDomain = "tombola/action/1"

	// EnvelopeSize is what an envelope adds to a transaction, in bytes.
	EnvelopeSize = len(marker) + 1 + len(Tag{})
	// MaxBarriers is the most barriers in a block.
	MaxBarriers = 1024
)

// A Kind is what an entry is.
type Kind uint8

const (
	// Plain is a client's bytes and nothing more.
	Plain Kind = iota
	// Tagged is a client's bytes, with a tag that sets them apart from other actions.
	Tagged
	// Barrier has only a tag. A node that finds its own in a block knows that the block was
	// made afterwards. Barriers come last in a block, and no application sees them.
	Barrier
	// Malformed has the marker, and is neither of those.
	Malformed
)

// A Tag makes an entry differ from others with the same transaction.
type Tag [16]byte

// Enclose returns the entry for a transaction and its key, which may be empty.
func Enclose(tx []byte, key string) []byte {
	if key == "" && !bytes.HasPrefix(tx, []byte(marker)) {
		return tx
	}
	tag := sha256.Sum256([]byte(tagDomain + key))
	return slices.Concat([]byte(marker), []byte{byte(Tagged)}, tag[:len(Tag{})], tx)
}

// NewBarrier returns the entry. The tag must be one that nobody could have foreseen.
func NewBarrier(tag Tag) []byte { return slices.Concat([]byte(marker), []byte{byte(Barrier)}, tag[:]) }

// OpenEntry returns an entry's kind, and the client's bytes in it.
func OpenEntry(entry []byte) (Kind, []byte) {
	switch {
	case !bytes.HasPrefix(entry, []byte(marker)):
		return Plain, entry
	case len(entry) > EnvelopeSize && Kind(entry[len(marker)]) == Tagged:
		return Tagged, entry[EnvelopeSize:]
	case len(entry) == EnvelopeSize && Kind(entry[len(marker)]) == Barrier:
		return Barrier, nil
	}
	return Malformed, entry
}

// Open makes Txs the clients' bytes, in a block of genesis version 2 or later that has just
// been decoded or sealed. Until then they are the entries.
func Open(b *Block) {
	if !slices.ContainsFunc(b.Txs, func(entry []byte) bool { return bytes.HasPrefix(entry, []byte(marker)) }) {
		return
	}
	b.entries, b.Txs = b.Txs, make([][]byte, len(b.Txs))
	last := 0
	for i, entry := range b.entries {
		var kind Kind
		if kind, b.Txs[i] = OpenEntry(entry); kind != Barrier {
			last = i + 1
		}
	}
	b.Txs = b.Txs[:last:last]
}

// Entries are what the block's bytes hold: one for each of Txs, and then any barriers.
func (b *Block) Entries() [][]byte {
	if b.entries == nil {
		return b.Txs
	}
	return b.entries
}
