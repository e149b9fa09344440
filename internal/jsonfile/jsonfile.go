// Package jsonfile reads JSON that a person may have edited, and says where it is wrong.
//
// encoding/json takes the last of two equal keys, passes over a missing one and
// gives no line for most errors. None of that will do for a genesis or a proof.
package jsonfile

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tombola-bft/tombola/internal/spelling"
)

// An Error is a fault at one place in a text.
type Error struct {
	Line, Column int
	// Path names the value, as in validators[2].key. It is empty at the top.
	Path string
	Err  error
}

func (e *Error) Error() string {
	if e.Path == "" {
		return fmt.Sprintf("line %d, column %d: %v", e.Line, e.Column, e.Err)
	}
	return fmt.Sprintf("line %d, column %d: %s: %v", e.Line, e.Column, e.Path, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Decode fills target, a struct, from UTF-8 text. Each key must be known and come
// once, and only those tagged omitempty or omitzero may be missing. Text loses
// the spaces around it, and a whole number may be in quotes, which is how large
// ones survive JavaScript.
func Decode[T any](text []byte, target *T) error {
	if err := checkSyntax(text); err != nil {
		return err
	}
	return newWalker(text).value("", reflect.ValueOf(target).Elem())
}

// Encode writes v indented, with a final newline.
func Encode[T any](v T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(v)
	return out.Bytes(), err
}

// At places err at the value with the path, in a text that Decode has accepted.
// If there is no such value it points at the nearest that would hold it.
func At(text []byte, path string, err error) error {
	w := newWalker(text)
	found := w.next()
	w.find("", path, &found)
	return w.fail(found, path, err)
}

// A FieldError is a fault in one value, found away from any text.
type FieldError struct {
	Path string
	Err  error
}

func (e *FieldError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// Place gives a [FieldError] its line and column, and returns any other error as it is.
func Place(text []byte, err error) error {
	if fault, ok := errors.AsType[*FieldError](err); ok {
		return At(text, fault.Path, fault.Err)
	}
	return err
}

func checkSyntax(text []byte) error {
	if json.Valid(text) {
		return nil
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("the file is empty")
	}
	err := json.Unmarshal(text, new(json.RawMessage))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	at := max(0, int(syntax.Offset)-1)
	switch r, _ := utf8.DecodeRune(text[at:]); {
	case strings.Contains(err.Error(), "unexpected end"):
		err = errors.New("the JSON is cut short")
	case (r == '}' || r == ']') && bytes.HasSuffix(bytes.TrimSpace(text[:at]), []byte(",")):
		err = fmt.Errorf("JSON allows no comma before %c", r)
	case r == '/' || r == '#':
		err = errors.New("JSON allows no comments")
	case strings.ContainsRune("'‘’“”", r):
		err = fmt.Errorf(`JSON needs the straight double quote ", not %c`, r)
	case r >= utf8.RuneSelf:
		err = fmt.Errorf("JSON does not allow the character %#U here", r)
	}
	return newWalker(text).fail(at, "", err)
}

// A walker goes through text that is known to be well formed.
type walker struct {
	text   []byte
	tokens *json.Decoder
}

func newWalker(text []byte) walker {
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	return walker{text, tokens}
}

// next is the offset of the next key or value.
func (w walker) next() int {
	return len(w.text) - len(bytes.TrimLeft(w.text[w.tokens.InputOffset():], " \t\r\n,:"))
}

// token reads a bracket or a key, and returns the key.
func (w walker) token() string {
	token, _ := w.tokens.Token()
	key, _ := token.(string)
	return key
}

func (w walker) raw() (raw json.RawMessage) {
	_ = w.tokens.Decode(&raw) // The syntax has been checked.
	return raw
}

func (w walker) fail(offset int, path string, err error) error {
	before := w.text[:offset]
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
	return &Error{bytes.Count(before, []byte("\n")) + 1, column, path, err}
}

func (w walker) value(path string, v reflect.Value) error {
	at := w.next()
	switch target := v.Addr().Interface().(type) {
	case *json.RawMessage:
		*target = w.raw()
		return nil
	case encoding.TextUnmarshaler:
		return w.leaf(path, true, func(text string) error { return target.UnmarshalText([]byte(text)) })
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return w.value(path, v.Elem())
	case reflect.Struct:
		if w.text[at] != '{' {
			return w.fail(at, path, errors.New("an object in { } is expected"))
		}
		return w.object(path, v)
	case reflect.Slice:
		if w.text[at] != '[' {
			return w.fail(at, path, errors.New("a list in [ ] is expected"))
		}
		return w.list(path, v)
	case reflect.String:
		return w.leaf(path, true, func(text string) error { v.SetString(text); return nil })
	default:
		return w.leaf(path, false, func(text string) error { return setNumber(v, text) })
	}
}

func (w walker) leaf(path string, quoted bool, set func(string) error) error {
	at, raw := w.next(), w.raw()
	text := string(raw)
	if raw[0] == '"' {
		_ = json.Unmarshal(raw, &text) // The syntax has been checked.
	} else if quoted {
		return w.fail(at, path, errors.New("text in quotes is expected"))
	}
	if err := set(strings.TrimSpace(text)); err != nil {
		return w.fail(at, path, err)
	}
	return nil
}

func setNumber(v reflect.Value, text string) error {
	bits := v.Type().Bits()
	if v.CanInt() {
		bits--
	}
	n, err := strconv.ParseUint(strings.TrimSuffix(text, ".0"), 10, bits)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return fmt.Errorf("%.40s is too large", text)
	case err != nil:
		return fmt.Errorf("a whole number from 0 up is expected, not %.40q", text)
	case v.CanInt():
		v.SetInt(int64(n))
	default:
		v.SetUint(n)
	}
	return nil
}

func (w walker) list(path string, v reflect.Value) error {
	w.token()
	for i := 0; w.tokens.More(); i++ {
		v.Grow(1)
		v.SetLen(i + 1)
		if err := w.value(element(path, i), v.Index(i)); err != nil {
			return err
		}
	}
	w.token()
	return nil
}

func (w walker) object(path string, v reflect.Value) error {
	start := w.next()
	names, optional := make([]string, v.NumField()), make([]bool, v.NumField())
	for i := range names {
		names[i], _, optional[i] = strings.Cut(v.Type().Field(i).Tag.Get("json"), ",omit")
	}
	seen := make([]bool, len(names))
	for w.token(); w.tokens.More(); {
		at, key := w.next(), w.token()
		i := slices.Index(names, key)
		if i < 0 {
			nearest, _ := spelling.Nearest(key, names)
			return w.fail(at, path, fmt.Errorf("unknown key %.40q; the nearest valid key is %q", key, nearest))
		}
		if seen[i] {
			return w.fail(at, path, fmt.Errorf("the key %q comes twice", key))
		}
		seen[i] = true
		if err := w.value(member(path, key), v.Field(i)); err != nil {
			return err
		}
	}
	w.token()
	for i, name := range names {
		if !seen[i] && !optional[i] {
			return w.fail(start, path, fmt.Errorf("the key %q is missing", name))
		}
	}
	return nil
}

// find consumes the value at path, noting its offset if want lies inside it.
func (w walker) find(path, want string, found *int) {
	at := w.next()
	rest, inside := strings.CutPrefix(want, path)
	if inside = inside && (path == "" || rest == "" || rest[0] == '.' || rest[0] == '['); inside {
		*found = at
	}
	if !inside || rest == "" || w.text[at] != '{' && w.text[at] != '[' {
		w.raw()
		return
	}
	w.token()
	for i := 0; w.tokens.More(); i++ {
		if w.text[at] == '{' {
			w.find(member(path, w.token()), want, found)
		} else {
			w.find(element(path, i), want, found)
		}
	}
	w.token()
}

func element(path string, i int) string { return path + "[" + strconv.Itoa(i) + "]" }

func member(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
