package textfile

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// savedForms returns the ways in which an editor or shell may save text.
func savedForms(text string) (forms [][]byte) {
	for _, mark := range []string{"", "\ufeff"} {
		for _, newline := range []string{"\n", "\r\n", "\r"} {
			saved := mark + strings.ReplaceAll(text, "\n", newline)
			var little, big []byte
			for _, unit := range utf16.Encode([]rune(saved)) {
				little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
			}
			forms = append(forms, []byte(saved), little, big)
		}
	}
	return forms
}

func wantClean(t *testing.T, text string) {
	t.Helper()
	for _, saved := range savedForms(text) {
		if got, err := Decode(saved); err != nil || string(got) != text {
			t.Errorf("%q reads as %q, %v; want %q", saved, got, err, text)
		}
	}
}

func TestSavedFormsReadAlike(t *testing.T) {
	for _, text := range []string{"", "x", "\n\n", "name = \"Zoë 東 🎲 \ufffd\"\n\nport = 1\n"} {
		wantClean(t, text)
	}
}

func TestDamagedText(t *testing.T) {
	for raw, cause := range map[string]string{
		"a\r\nZo\xeb\n":                 "line 2 is not valid UTF-8",
		"ab\n\n\x00":                    "line 3 holds a zero byte",
		"\xff\xfea":                     "middle of a character",
		"\xff\xfe\n\x00\x3c\xd8":        "line 2 is not valid UTF-16",
		"\xfe\xff\xdc\x00\x00a":         "line 1 is not valid UTF-16",
		"\xff\xfe\x00\x00a\x00\x00\x00": "not UTF-8 or UTF-16",
	} {
		if _, err := Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: error %v, want one about %q", raw, err, cause)
		}
	}
}

func TestRead(t *testing.T) {
	dir := t.TempDir()
	good, bad := filepath.Join(dir, "good"), filepath.Join(dir, "bad")
	if err := errors.Join(os.WriteFile(good, []byte("ab\r\n"), 0o600), os.WriteFile(bad, []byte("\xff"), 0o600)); err != nil {
		t.Fatal(err)
	}
	for _, limit := range []int64{4, math.MaxInt64} {
		if got, err := Read(good, limit); err != nil || string(got) != "ab\n" {
			t.Errorf("with a limit of %d: %q, %v", limit, got, err)
		}
	}
	for _, path := range []string{good, bad, dir} {
		if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("error %v, want one that names %s", err, path)
		}
	}
	if _, err := Read(filepath.Join(dir, "missing"), 3); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, saved := range savedForms("é\n🎲") {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := Decode(raw)
		if err != nil {
			return
		}
		if !utf8.Valid(text) || strings.ContainsAny(string(text), "\r\x00") {
			t.Fatalf("%q reads as %q", raw, text)
		}
		wantClean(t, "#"+string(text))
	})
}
