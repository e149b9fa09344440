package message

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/tombola-bft/tombola/internal/wire"
)

// firstBuffer is all that a peer gets set aside for it by stating a length.
const firstBuffer = 16 << 10

// ReadLength reads the length that goes before each message of a stream.
func ReadLength(r *bufio.Reader, limit int) (int, error) {
	var head [binary.MaxVarintLen64]byte
	for i := range head {
		var err error
		if head[i], err = r.ReadByte(); err != nil {
			return 0, err
		}
		if head[i] < 0x80 {
			break
		}
	}
	size, n := binary.Uvarint(head[:])
	if n <= 0 || size > uint64(limit) {
		return 0, fmt.Errorf("%w: a message is over the limit of %d bytes", wire.ErrMalformed, limit)
	}
	return int(size), nil
}

// ReadBody reads size bytes into memory that grows as they arrive. If progress is not
// nil it is told how many have come, and how many are set aside.
func ReadBody(r io.Reader, size int, progress func(received, held int)) ([]byte, error) {
	// Quarters of the size, so that the last step copies no more than that.
	room := size
	for room > firstBuffer {
		room = (room + 3) / 4
	}
	body := make([]byte, 0, room)
	for len(body) < size {
		if len(body) == cap(body) {
			body = append(make([]byte, 0, min(4*len(body), size)), body...)
		}
		n, err := r.Read(body[len(body):cap(body)])
		if body = body[:len(body)+n]; progress != nil {
			progress(len(body), cap(body))
		}
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil && len(body) < size {
			return nil, err
		}
	}
	return body, nil
}

// Read reads one message of at most limit bytes.
func Read(r *bufio.Reader, limit int) ([]byte, error) {
	size, err := ReadLength(r, limit)
	if err != nil {
		return nil, err
	}
	return ReadBody(r, size, nil)
}

// Write writes one message behind its length.
func Write(w io.Writer, body []byte) error {
	// A short message goes in one packet, and a long one is not copied.
	head := min(len(body), 4096)
	if _, err := w.Write(append(wire.AppendUint(nil, len(body)), body[:head]...)); err != nil || head == len(body) {
		return err
	}
	_, err := w.Write(body[head:])
	return err
}
