// Package textfile reads text as people's editors and shells really save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the decoded text of a file of at most limit bytes.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // Nothing was written.

	// A pipe or a device has no size to ask for, so read one byte too many.
	raw, err := io.ReadAll(io.LimitReader(file, max(limit, limit+1)))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > limit {
		return nil, fmt.Errorf("%s: the file is over the limit of %d bytes", path, limit)
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8
// with no mark and with "\n" between lines. It refuses damaged text, where a
// lenient decoder would change its meaning in silence. The result may alias raw.
func Decode(raw []byte) ([]byte, error) {
	text := raw
	if order := utf16Order(raw); order != nil {
		var err error
		if text, err = fromUTF16(raw, order); err != nil {
			return nil, err
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	if at := bytes.IndexByte(text, 0); at >= 0 {
		return nil, fmt.Errorf("line %d holds a zero byte, so this is not UTF-8 or UTF-16 text", lineAfter(text[:at]))
	}
	if !utf8.Valid(text) {
		line := 1
		for content := range bytes.Lines(text) {
			if !utf8.Valid(content) {
				break
			}
			line++
		}
		return nil, fmt.Errorf("line %d is not valid UTF-8; save the file as UTF-8", line)
	}
	return text, nil
}

// utf16Order returns the byte order of UTF-16 text, and nil for anything else.
// With no mark it goes by the zero half of the first character, which is ASCII
// in every format that is read here.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2:
		return nil
	case raw[0] == 0xff && raw[1] == 0xfe, raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(raw []byte, order binary.ByteOrder) ([]byte, error) {
	if len(raw)%2 != 0 {
		return nil, errors.New("the UTF-16 text ends in the middle of a character")
	}
	text := make([]byte, 0, len(raw)/2)
	for ; len(raw) > 0; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			var second rune
			if len(raw) >= 4 {
				raw = raw[2:]
				second = rune(order.Uint16(raw))
			}
			if r = utf16.DecodeRune(r, second); r == utf8.RuneError {
				return nil, fmt.Errorf("line %d is not valid UTF-16; save the file as UTF-8", lineAfter(text))
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func lineAfter(text []byte) int { return bytes.Count(text, []byte("\n")) + 1 }
