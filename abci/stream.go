package abci

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/tombola-bft/tombola/chain"
)

// A stream is an application's snapshot as one run of bytes: the version, the format, the number
// of chunks, the hash, the metadata, and the chunks. Numbers take four bytes, big-endian, and
// the rest have their length before them. The height is left to the final header.
const (
	streamVersion = 1

	maxChunks       = 1 << 20
	maxHashSize     = 1 << 10
	maxMetadataSize = 4 << 20
	maxChunkSize    = 16 << 20
)

func writeDescription(w io.Writer, s *types.Snapshot) error {
	if s.Chunks == 0 || s.Chunks > maxChunks {
		return fmt.Errorf("it has %d chunks, and must have from 1 to %d", s.Chunks, maxChunks)
	}
	head := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32([]byte{streamVersion}, s.Format), s.Chunks)
	if _, err := w.Write(head); err != nil {
		return err
	}
	if err := writeField(w, "hash", s.Hash, maxHashSize); err != nil {
		return err
	}
	return writeField(w, "metadata", s.Metadata, maxMetadataSize)
}

func writeField(w io.Writer, name string, data []byte, limit int) error {
	if len(data) > limit {
		return fmt.Errorf("its %s of %d bytes is over the limit of %d", name, len(data), limit)
	}
	if _, err := w.Write(binary.BigEndian.AppendUint32(nil, uint32(len(data)))); err != nil {
		return err
	}
	_, err := w.Write(data)
	return err
}

func falsef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", chain.ErrFalseSnapshot, fmt.Sprintf(format, args...))
}

func readDescription(r io.Reader) (*types.Snapshot, error) {
	head, err := readExactly(r, 9)
	if err != nil {
		return nil, err
	}
	s := &types.Snapshot{Format: binary.BigEndian.Uint32(head[1:]), Chunks: binary.BigEndian.Uint32(head[5:])}
	switch {
	case head[0] != streamVersion:
		return nil, falsef("it is of version %d, not %d", head[0], streamVersion)
	case s.Chunks == 0 || s.Chunks > maxChunks:
		return nil, falsef("it has %d chunks, and must have from 1 to %d", s.Chunks, maxChunks)
	}
	if s.Hash, err = readField(r, "hash", maxHashSize); err == nil {
		s.Metadata, err = readField(r, "metadata", maxMetadataSize)
	}
	return s, err
}

// readChunk checks that nothing follows the last, before the application takes it for the end.
func readChunk(r io.Reader, last bool) ([]byte, error) {
	chunk, err := readField(r, "chunk", maxChunkSize)
	switch {
	case err != nil:
		return nil, err
	case len(chunk) == 0:
		return nil, falsef("a chunk is empty")
	case !last:
		return chunk, nil
	}
	if _, err = io.ReadFull(r, make([]byte, 1)); err == nil {
		return nil, falsef("bytes follow its last chunk")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return chunk, nil
}

func readField(r io.Reader, name string, limit uint32) ([]byte, error) {
	head, err := readExactly(r, 4)
	if err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head)
	if size > limit {
		return nil, falsef("its %s of %d bytes is over the limit of %d", name, size, limit)
	}
	return readExactly(r, size)
}

// readExactly takes memory for what comes, and not for what is claimed.
func readExactly(r io.Reader, size uint32) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err == nil && len(data) < int(size) {
		err = falsef("it is cut short")
	}
	return data, err
}
