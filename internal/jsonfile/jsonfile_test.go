package jsonfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

type sample struct {
	Name  string `json:"name"`
	Items []item `json:"items,omitempty"`
	Last  *item  `json:"last,omitempty"`
}

type item struct {
	Count uint8 `json:"count"`
	Size  int   `json:"size,omitempty"`
}

func TestDecode(t *testing.T) {
	var got sample
	err := Decode([]byte(`{"items": [{"count": "7"}, {"size": 2, "count": 0}], "name": " é ", "last": {"count": 255}}`), &got)
	if want := (sample{"é", []item{{7, 0}, {0, 2}}, &item{255, 0}}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDecodeNamesPlaceAndCause(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                                      "the file is empty",
		"{\n\"nme\": \"a\"}":                       `line 2, column 1: unknown key "nme"; the nearest valid key is "name"`,
		`{"Name": "a"}`:                            `unknown key "Name"`,
		`{"name": "a", "name": "b"}`:               `column 15: the key "name" comes twice`,
		`{"name": "é", "items": [{}]}`:             `column 25: items[0]: the key "count" is missing`,
		`{"name": null}`:                           "name: text in quotes is expected",
		`{"name": "a", "items": {}}`:               "items: a list",
		`{"name": "a", "last": {"count": 256}}`:    "last.count: 256 is too large",
		`{"name": "a", "last": {"count": 1.5}}`:    `a whole number from 0 up is expected, not "1.5"`,
		`{"name": "a", "last": {"count": null}}`:   `not "null"`,
		`{"name": "a", "last": {"count": "1,00"}}`: `not "1,00"`,
		"{\"name\": \"a\",\n}":                     "line 2, column 1: JSON allows no comma before }",
		"// mine\n{}":                              "line 1, column 1: JSON allows no comments",
		`{“name”: "a"}`:                            "column 2: JSON needs the straight double quote",
		"{\"name\":\u00a0\"a\"}":                   "U+00A0",
		`{"name": "a"`:                             "cut short",
		`{"name": "a"} {}`:                         "column 15: invalid character '{' after top-level value",
		`[]`:                                       "an object",
	} {
		if err := Decode([]byte(text), new(sample)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestAt(t *testing.T) {
	text := []byte("{\"item\": 1,\n\"items\": [{\"count\": 1},\n{\n\"count\": 2}]}")
	for path, want := range map[string]int{"item": 1, "items": 2, "items[1].count": 4, "items[1].size": 3, "last": 1} {
		if got, _ := errors.AsType[*Error](At(text, path, errors.New("x"))); got.Line != want {
			t.Errorf("%s is on line %d, want %d", path, got.Line, want)
		}
	}
}

func TestCanonical(t *testing.T) {
	got, err := Canonical([]byte(` { "b": [1.0, 18446744073709551617, {}, []], "\u0061": "<\u00e9\n\/\"" } `))
	if want := `{"a":"<é\u000a/\"","b":[1.0,18446744073709551617,{},[]]}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
	for text, want := range map[string]string{
		`{"a": {"b": 1, "b": 1}}`:                           "twice",
		strings.Repeat("[", 102) + strings.Repeat("]", 102): "limit of 100",
	} {
		if _, err := Canonical([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30s: got %v, want %s", text, err, want)
		}
	}
}

// FuzzCanonical checks against encoding/json that the meaning is kept.
func FuzzCanonical(f *testing.F) {
	f.Add([]byte(`{"name": "a\u0000", "items": [{"count": 1}, [null, true, -1e3]]}`))
	meaning := func(text []byte) (v any) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		_ = decoder.Decode(&v)
		return v
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if Decode(text, new(sample)) == nil && Peek(text, "name") == nil {
			t.Fatal("a required key is missing")
		}
		once, err := Canonical(text)
		if err != nil {
			return
		}
		twice, err := Canonical(once)
		if err != nil || !bytes.Equal(once, twice) || !utf8.Valid(once) || !reflect.DeepEqual(meaning(text), meaning(once)) {
			t.Fatalf("%s became %s, then %s, %v", text, once, twice, err)
		}
	})
}
