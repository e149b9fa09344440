package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
)

// The first byte of a key names its table.
const (
	// recordTable lists, for each height, the keys of its other rows.
	recordTable    = 'r'
	blockHashTable = 'h'
	// txHashTable has only keys: a hash, whether it succeeded, and its place. So the last with a
	// hash is its latest success, or else its latest failure, in whatever order they were written.
	txHashTable = 'x'
	// The keys of these two are CometBFT's indexers'.
	txEventTable    = 't'
	blockEventTable = 'b'
)

var (
	labelKey = []byte("#label")
	// completeKey has two heights: all blocks from the first to the second are in.
	completeKey = []byte("#complete")
)

// label must change with the layout, and with the keys that CometBFT's indexers make.
func label(network consensus.Hash, hashesOnly bool) []byte {
	return fmt.Appendf(nil, "tombola index 1, network %s, hashes only %t", network, hashesOnly)
}

// A Place is where a transaction is.
type Place struct {
	Height consensus.Instance
	Index  uint32
}

const (
	heightSize = 8
	placeSize  = heightSize + 4
)

func (p Place) bytes() []byte { return binary.BigEndian.AppendUint32(heightBytes(p.Height), p.Index) }

// placeAtEnd reads the last bytes of a key or value.
func placeAtEnd(b []byte) (Place, error) {
	if len(b) < placeSize {
		return Place{}, errDamaged
	}
	b = b[len(b)-placeSize:]
	return Place{consensus.Instance(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint32(b[heightSize:])}, nil
}

func heightBytes(height consensus.Instance) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(height))
}

func heightOf(b []byte) (consensus.Instance, error) {
	if len(b) != heightSize {
		return 0, errDamaged
	}
	return consensus.Instance(binary.BigEndian.Uint64(b)), nil
}

var errDamaged = errors.New("the index is damaged: stop the peer and remove its folder")

func keyIn(table byte, parts ...[]byte) []byte {
	return slices.Concat(append([][]byte{{table}}, parts...)...)
}

func recordKey(height consensus.Instance) []byte { return keyIn(recordTable, heightBytes(height)) }

const (
	failed    = 0
	succeeded = 1
)

func txHashKey(hash consensus.Hash, ok bool, p Place) []byte {
	if ok {
		return keyIn(txHashTable, hash[:], []byte{succeeded}, p.bytes())
	}
	return keyIn(txHashTable, hash[:], []byte{failed}, p.bytes())
}
