// Package wire reads and writes the primitives of Tombola's binary formats:
// minimal varints, fixed-size fields and length-prefixed bytes.
//
// Protocol Buffers would allow one value several encodings, and these bytes are
// hashed and proved. Here every value has exactly one.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrMalformed is wrapped by every error that a Reader reports.
var ErrMalformed = errors.New("malformed data")

// AppendUint appends v as a varint.
func AppendUint[T ~uint8 | ~uint32 | ~uint64 | ~int](b []byte, v T) []byte {
	return binary.AppendUvarint(b, uint64(v))
}

// AppendBytes appends v behind its length.
func AppendBytes(b, v []byte) []byte {
	return append(AppendUint(b, len(v)), v...)
}

// A Reader consumes a buffer. After its first error every read returns zero, so
// a decoder checks once, at the end. Slices that it returns alias the buffer.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads from b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Failf records an error unless there is an earlier one.
func (r *Reader) Failf(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
		r.rest = nil
	}
}

// Fixed reads exactly n bytes.
func (r *Reader) Fixed(n int) []byte {
	if n > len(r.rest) {
		r.Failf("%d bytes expected, %d left", n, len(r.rest))
	}
	if r.err != nil {
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Fixed(1); b != nil {
		return b[0]
	}
	return 0
}

// Version reads a format's leading byte and fails unless it is want.
func (r *Reader) Version(format string, want byte) {
	if got := r.Byte(); got != want {
		r.Failf("%s has version %d, and this program reads version %d", format, got, want)
	}
}

// Uint reads a varint of at most limit.
func (r *Reader) Uint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	switch {
	case n <= 0:
		r.Failf("a number is cut short or too long")
	case n > 1 && r.rest[n-1] == 0:
		r.Failf("a number is padded")
	case v > limit:
		r.Failf("%d is over the limit of %d", v, limit)
	default:
		r.rest = r.rest[n:]
		return v
	}
	return 0
}

// Count reads the length of a list whose items take at least itemSize bytes
// each, so that a short input cannot ask for a large allocation.
func (r *Reader) Count(limit, itemSize int) int {
	n := int(r.Uint(uint64(limit)))
	if n > len(r.rest)/itemSize {
		r.Failf("%d items do not fit in %d bytes", n, len(r.rest))
		return 0
	}
	return n
}

// Bytes reads a length-prefixed field of at most limit bytes.
func (r *Reader) Bytes(limit int) []byte { return r.Fixed(r.Count(limit, 1)) }

// Len is the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Err is the first error so far.
func (r *Reader) Err() error { return r.err }

// Finish is the first error, or an error if bytes are left over.
func (r *Reader) Finish() error {
	if len(r.rest) > 0 {
		r.Failf("%d bytes follow the end", len(r.rest))
	}
	return r.err
}
