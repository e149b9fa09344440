package rawpeer

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
)

// An envelope of genesis version 2 is the marker, a kind, a tag, and a client's bytes.
const (
	marker       = "\xfftombola\x9c\x3e\x00\xd1"
	kindTagged   = 1
	kindBarrier  = 2
	envelopeSize = len(marker) + 1 + 16
)

func envelope(kind byte, tag uint64, tx []byte) []byte {
	return slices.Concat([]byte(marker), []byte{kind}, binary.BigEndian.AppendUint64(make([]byte, 8), tag), tx)
}

// Tagged is the entry of a transaction that has a key.
func Tagged(tag uint64, tx []byte) []byte { return envelope(kindTagged, tag, tx) }

// Barrier is the entry of a linearizable read.
func Barrier(tag uint64) []byte { return envelope(kindBarrier, tag, nil) }

// MalformedEnvelope draws an entry that begins as an envelope does, and is none.
func MalformedEnvelope(random *rand.Rand) []byte {
	tag, tx := random.Uint64(), []byte("o=")
	choices := [][]byte{
		Tagged(tag, nil), envelope(kindBarrier, tag, tx), envelope(0, tag, tx), envelope(kindBarrier+1, tag, tx),
		Barrier(tag)[:len(marker)+random.IntN(envelopeSize-len(marker))],
	}
	return choices[random.IntN(len(choices))]
}

// OpenEntry returns the client's bytes in an entry, which are nil for a barrier.
func OpenEntry(entry []byte) ([]byte, error) {
	switch {
	case !bytes.HasPrefix(entry, []byte(marker)):
		return entry, nil
	case len(entry) > envelopeSize && entry[len(marker)] == kindTagged:
		return entry[envelopeSize:], nil
	case len(entry) == envelopeSize && entry[len(marker)] == kindBarrier:
		return nil, nil
	}
	return nil, malformedf("%d bytes that are no envelope", len(entry))
}
