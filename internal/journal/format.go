package journal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// The file is a header and then frames; docs/reference/formats.md has the layout.
const (
	magic      = "tombola-journal\n"
	version    = 1
	sumSize    = 4
	headerSize = len(magic) + 1 + len(consensus.Hash{}) + sumSize

	// A frame's length has a checksum of its own. Without it, a damaged length in
	// the middle of the file would look like a frame that runs off the end.
	prefixSize = 4 + sumSize
	// frameEnd is never zero, so the zeros that a crash can leave end no frame.
	frameEnd   = 0xa5
	suffixSize = sumSize + 1

	// One append may hold a proposed block, a voted one, and certificates.
	maxPayload = 4 * consensus.MaxBlockSize
)

type kind uint8

const (
	attempts kind = iota + 1
	forgetOne
	forgetBelow
)

// An entry is what one frame says.
type entry struct {
	kind     kind
	instance consensus.Instance
	records  []consensus.Record
}

var errChecksum = errors.New("a checksum does not match")

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// summed reports whether data ends in the checksum of the rest.
func summed(data []byte) bool {
	end := len(data) - sumSize
	return binary.BigEndian.Uint32(data[end:]) == checksum(data[:end])
}

func header(network consensus.Hash) []byte {
	b := append(append([]byte(magic), version), network[:]...)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

func (e entry) appendFrame(b []byte) (_ []byte, err error) {
	start := len(b)
	b = append(b, make([]byte, prefixSize)...)
	b = wire.AppendUint(append(b, byte(e.kind)), e.instance)
	for _, record := range e.records {
		at := len(b)
		if b, err = record.AppendBinary(append(b, 0, 0, 0, 0)); err != nil {
			return nil, err
		}
		if len(record.Block) > consensus.MaxBlockSize || len(b)-start-prefixSize > maxPayload {
			return nil, fmt.Errorf("the records are over the limit of %d bytes, or a block over that of %d", maxPayload, consensus.MaxBlockSize)
		}
		binary.BigEndian.PutUint32(b[at:], uint32(len(b)-at-4))
	}
	prefix, payload := b[start:start+prefixSize], b[start+prefixSize:]
	binary.BigEndian.PutUint32(prefix, uint32(len(payload)))
	binary.BigEndian.PutUint32(prefix[4:], checksum(prefix[:4]))
	return append(binary.BigEndian.AppendUint32(b, checksum(payload)), frameEnd), nil
}

// frameSize reads the length of a whole frame from its prefix.
func frameSize(prefix []byte) (int64, error) {
	n := int64(binary.BigEndian.Uint32(prefix))
	switch {
	case !summed(prefix):
		return 0, errChecksum
	case n > maxPayload:
		return 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", n, maxPayload)
	}
	return prefixSize + n + suffixSize, nil
}

// decodeFrame reads a frame of the length that frameSize gave.
func decodeFrame(frame []byte) (entry, error) {
	last := len(frame) - 1
	if frame[last] != frameEnd || !summed(frame[:prefixSize]) || !summed(frame[prefixSize:last]) {
		return entry{}, errChecksum
	}
	r := wire.NewReader(frame[prefixSize : len(frame)-suffixSize])
	e := entry{kind: kind(r.Byte()), instance: consensus.Instance(r.Uint(math.MaxUint64))}
	if e.kind < attempts || e.kind > forgetBelow {
		r.Failf("a frame is of the unknown kind %d", e.kind)
	}
	for e.kind == attempts && r.Len() >= 4 {
		var record consensus.Record
		size := min(binary.BigEndian.Uint32(r.Fixed(4)), maxPayload)
		if err := record.UnmarshalBinary(r.Fixed(int(size))); err != nil {
			return entry{}, err
		}
		e.records = append(e.records, record)
	}
	return e, r.Finish()
}
