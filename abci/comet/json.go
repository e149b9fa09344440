package comet

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/tombola-bft/tombola/internal/jsonfile"
)

// fault names a value as the file does, so that its line can be given.
func fault(path string, err error) error { return &jsonfile.FieldError{Path: path, Err: err} }

func faultf(path, format string, args ...any) error {
	return fault(path, fmt.Errorf(format, args...))
}

// absent is true of null too, which Go programs write for whatever is empty.
func absent(raw json.RawMessage) bool { return len(raw) == 0 || string(raw) == "null" }

// decodeAt reads the value at path strictly, unless it is absent.
func decodeAt[T any](path string, raw json.RawMessage, target *T) error {
	if absent(raw) {
		return nil
	}
	err := jsonfile.Decode(raw, target)
	if inner, ok := errors.AsType[*jsonfile.Error](err); ok {
		if inner.Path != "" && inner.Path[0] != '[' {
			path += "."
		}
		return fault(path+inner.Path, inner.Err)
	}
	return err
}

// integerAt reads a signed number, which CometBFT puts in quotes and the SDK does not.
func integerAt(path string, raw json.RawMessage, target *int64) (err error) {
	if absent(raw) {
		return nil
	}
	text := strings.TrimSpace(strings.Trim(string(raw), `"`))
	if *target, err = strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64); err != nil {
		return faultf(path, "a whole number of up to 63 bits is expected, not %.40q", text)
	}
	return nil
}

// escape matches a surrogate pair whole, so any other surrogate that it matches is alone.
var escape = regexp.MustCompile(`(?i)\\(ud[89ab]..\\ud[c-f]..|u....|.)`)

// checkEscapes refuses the one value that the canonical form would change: half of a
// surrogate pair, which would become U+FFFD.
func checkEscapes(text []byte) error {
	for {
		at := escape.FindIndex(text)
		if at == nil {
			return nil
		}
		if found := string(text[at[0]:at[1]]); len(found) == len(`\ud800`) {
			if r, _ := strconv.ParseUint(found[2:], 16, 16); utf16.IsSurrogate(rune(r)) {
				return fmt.Errorf("the escape %s is half of a character, and would become %U", found, unicode.ReplacementChar)
			}
		}
		text = text[at[1]:]
	}
}
