package merkle

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

// A batch is what one commit adds to the log: a version, the length of its records, a
// checksum, the height and the state's hash, and then the records.
const (
	batchVersion = 1
	batchHead    = 1 + 8 + 4 + 8 + len(consensus.Hash{})
	// checkedFrom is where the checksum's cover begins.
	checkedFrom = 1 + 8 + 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A record sets a key, or with a nil value deletes it.
type record struct{ key, value []byte }

func (r record) appendTo(b []byte) []byte {
	b = wire.AppendBytes(b, r.key)
	if r.value == nil {
		return append(b, 0)
	}
	return append(wire.AppendUint(b, len(r.value)+1), r.value...)
}

func readRecord(in *wire.Reader) (r record) {
	r.key = in.Bytes(MaxKeySize)
	if size := in.Uint(MaxValueSize + 1); size > 0 {
		r.value = in.Fixed(int(size - 1))
	}
	return r
}

// change is the record's leaf.
func (r record) change(at position, size int) leaf {
	keyHash := sha256.Sum256(r.key)
	if r.value == nil {
		return leaf{path: path(keyHash[:])}
	}
	return leaf{at, uint32(size), path(keyHash[:]), leafHash(keyHash, r.value)}
}

// A batch is encoded, with room for its head.
type batch []byte

func newBatch() batch { return make(batch, batchHead) }

func (b batch) isEmpty() bool { return len(b) <= batchHead }

func (b batch) seal(height consensus.Instance, hash consensus.Hash) {
	b[0] = batchVersion
	binary.BigEndian.PutUint64(b[1:], uint64(len(b)-batchHead))
	binary.BigEndian.PutUint64(b[checkedFrom:], uint64(height))
	copy(b[checkedFrom+8:], hash[:])
	binary.BigEndian.PutUint32(b[9:], crc32.Checksum(b[checkedFrom:], castagnoli))
}

func (b batch) height() consensus.Instance {
	return consensus.Instance(binary.BigEndian.Uint64(b[checkedFrom:]))
}

func (b batch) hash() consensus.Hash { return consensus.Hash(b[checkedFrom+8:]) }

// each shows the records of a batch that begins at a position. They alias it.
func (b batch) each(at position, visit func(r record, at position, encoded []byte)) error {
	for in := wire.NewReader(b[batchHead:]); in.Len() > 0; {
		start := len(b) - in.Len()
		r := readRecord(in)
		if in.Err() != nil {
			return in.Err()
		}
		visit(r, at+position(start), b[start:len(b)-in.Len()])
	}
	return nil
}

// errTorn means that a batch is not as it was written.
var errTorn = errors.New("a batch is cut short or damaged")

// readBatch reads the batch at an offset, in a file of a size.
func readBatch(file io.ReaderAt, offset, size int64) (batch, error) {
	head := newBatch()
	if size-offset < int64(batchHead) {
		return nil, errTorn
	}
	if _, err := file.ReadAt(head, offset); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint64(head[1:])
	if length > uint64(size-offset)-uint64(batchHead) {
		return nil, errTorn
	}
	b := make(batch, uint64(batchHead)+length)
	if _, err := file.ReadAt(b, offset); err != nil {
		return nil, err
	}
	switch {
	case binary.BigEndian.Uint32(b[9:]) != crc32.Checksum(b[checkedFrom:], castagnoli):
		return nil, errTorn
	case b[0] != batchVersion:
		return nil, fmt.Errorf("a batch has version %d, and this program reads version %d", b[0], batchVersion)
	}
	return b, nil
}
