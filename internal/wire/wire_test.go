package wire

import (
	"bytes"
	"errors"
	"math"
	"testing"
)

func TestReaderRefuses(t *testing.T) {
	for name, c := range map[string]struct {
		data []byte
		read func(*Reader)
	}{
		"padded number":  {[]byte{0x80, 0}, func(r *Reader) { r.Uint(9) }},
		"cut number":     {[]byte{0x80}, func(r *Reader) { r.Uint(9) }},
		"large number":   {[]byte{10}, func(r *Reader) { r.Uint(9) }},
		"long list":      {[]byte{2, 0, 0, 0}, func(r *Reader) { r.Fixed(r.Count(9, 2) + 1) }},
		"other version":  {[]byte{2}, func(r *Reader) { r.Version("it", 1) }},
		"trailing bytes": {[]byte{1, 1}, func(r *Reader) { r.Byte() }},
	} {
		r := NewReader(c.data)
		c.read(r)
		if err := r.Finish(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(AppendBytes(AppendUint(nil, 300), []byte("abc")))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(data)
		n, b := r.Uint(math.MaxUint64), r.Bytes(64)
		if r.Finish() == nil && !bytes.Equal(AppendBytes(AppendUint(nil, n), b), data) {
			t.Fatalf("%x has a second encoding", data)
		}
	})
}
