package jsonfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// maxDepth keeps an indented copy from growing with the square of the input.
const maxDepth = 100

// Canonical rewrites any JSON with no spaces, sorted keys and one spelling of each
// string. Numbers stay as written, since only their reader knows if 1.0 is 1.
func Canonical(text []byte) ([]byte, error) {
	if err := checkSyntax(text); err != nil {
		return nil, err
	}
	return newWalker(text).canonical(nil, 0)
}

func (w walker) canonical(out []byte, depth int) (_ []byte, err error) {
	at := w.next()
	if depth > maxDepth {
		return nil, w.fail(at, "", fmt.Errorf("values are nested deeper than the limit of %d", maxDepth))
	}
	switch w.text[at] {
	case '"':
		return appendString(out, w.token()), nil
	case '{':
		return w.canonicalObject(out, depth)
	case '[':
		w.token()
		for out = append(out, '['); w.tokens.More(); out = append(out, ',') {
			if out, err = w.canonical(out, depth+1); err != nil {
				return nil, err
			}
		}
		w.token()
		return append(bytes.TrimSuffix(out, []byte(",")), ']'), nil
	default:
		return append(out, w.raw()...), nil
	}
}

func (w walker) canonicalObject(out []byte, depth int) (_ []byte, err error) {
	members := map[string][]byte{}
	for w.token(); w.tokens.More(); {
		at, key := w.next(), w.token()
		if members[key] != nil {
			return nil, w.fail(at, "", fmt.Errorf("the key %.40q comes twice", key))
		}
		if members[key], err = w.canonical(nil, depth+1); err != nil {
			return nil, err
		}
	}
	w.token()
	out = append(out, '{')
	for _, key := range slices.Sorted(maps.Keys(members)) {
		out = append(append(append(appendString(out, key), ':'), members[key]...), ',')
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}'), nil
}

// appendString does its own escaping: these bytes are hashed, and encoding/json
// has changed its choices between releases.
func appendString(out []byte, s string) []byte {
	out = append(out, '"')
	for _, c := range []byte(s) {
		switch {
		case c == '"' || c == '\\':
			out = append(out, '\\', c)
		case c < ' ':
			out = fmt.Appendf(out, `\u%04x`, c)
		default:
			out = append(out, c)
		}
	}
	return append(out, '"')
}

// Peek returns the value of one key of an object, or nil, whatever else it holds.
func Peek(text []byte, key string) json.RawMessage {
	w := newWalker(text)
	if !json.Valid(text) || w.text[w.next()] != '{' {
		return nil
	}
	for w.token(); w.tokens.More(); {
		if name, raw := w.token(), w.raw(); name == key {
			return raw
		}
	}
	return nil
}

// CheckVersion refuses a text whose "version" is not from 1 to latest. Call it before
// [Decode], which would blame a newer format's keys.
func CheckVersion(text []byte, latest int) error {
	got := bytes.Trim(Peek(text, "version"), `" `)
	for known := 1; known <= latest; known++ {
		if len(got) == 0 || string(bytes.TrimSuffix(got, []byte(".0"))) == fmt.Sprint(known) {
			return nil
		}
	}
	known := "version 1"
	if latest > 1 {
		known = fmt.Sprintf("versions 1 to %d", latest)
	}
	return At(text, "version", fmt.Errorf("the file has version %.20q, and this program reads %s", got, known))
}
