package keys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func testSeed() [32]byte { return [32]byte(bytes.Repeat([]byte("Z"), 32)) }
func testSecret() Secret { return FromSeed(testSeed()) }

func TestSecretNeverShows(t *testing.T) {
	s := testSecret()
	var shown bytes.Buffer
	for _, holder := range []any{s, &s, struct{ key Secret }{Import(ValidatorRole, testSeed())}, []Secret{s}, struct{ Key Secret }{s}, struct{ key Secret }{s}, &struct{ key *Secret }{&s}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%X", "%d", "%p"} {
			fmt.Fprintf(&shown, verb+"\n", holder)
		}
		slog.New(slog.NewTextHandler(&shown, nil)).Info("", "key", holder)
		slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "key", holder)
		if err := json.NewEncoder(&shown).Encode(holder); err != nil {
			t.Error(err)
		}
	}
	for _, form := range []string{"ZZZZ", "5a5a5a5a", "5A5A5A5A", "0x5a, 0x5a", "90 90 90", "90,90", "WlpaWlpa"} {
		if strings.Contains(shown.String(), form) {
			t.Errorf("the seed shows as %q in\n%s", form, &shown)
		}
	}
}

func TestDerive(t *testing.T) {
	s := testSecret()
	golden.Check(t, "derived.txt", fmt.Appendf(nil, "%x\n%x\n", s.Derive("one"), s.Derive("two")))
	if first, second := Generate(), Generate(); first.Derive("one") == second.Derive("one") {
		t.Error("Generate made one secret twice")
	}
	defer func() {
		if recover() == nil {
			t.Error("the zero Secret gave a key")
		}
	}()
	Secret{}.Derive("one")
}

func TestSave(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret.key")
	if Save(path, Secret{}) == nil {
		t.Error("the zero Secret was saved")
	}
	if err := Save(path, testSecret()); err != nil {
		t.Fatal(err)
	}
	if err := Save(path, Generate()); !errors.Is(err, fs.ErrExist) {
		t.Errorf("saving over a key: %v", err)
	}
	saved, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	golden.Check(t, "keyfile.txt", saved)
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v; want mode 0600", info, err)
	}
}

func TestLoad(t *testing.T) {
	clean := string(golden.Read(t, "keyfile.txt"))
	for _, c := range []struct{ content, cause string }{
		{clean, ""},
		{"\ufeff  " + strings.ReplaceAll(clean, " ", " \r\n"), ""},
		{"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00", ""},
		{strings.ReplaceAll(clean, "5a", "5A"), ""},
		{"\n", "empty"},
		{strings.Repeat("5a", 32), "not a key file"},
		{strings.Replace(clean, " 1 ", " 2 ", 1), "version"},
		{strings.Replace(clean, " 1 ", " 3 ", 1), "not of version"},
		{clean[:50], "3 words"},
		{strings.Replace(clean, "5a", "", 1), "64 hex digits"},
		{strings.Replace(clean, "5a", "5b", 1), "checksum"},
		{clean + strings.Repeat(" ", maxFileSize), "limit"},
	} {
		path := filepath.Join(t.TempDir(), "secret.key")
		if err := os.WriteFile(path, []byte(c.content), 0o600); err != nil {
			t.Fatal(err)
		}
		s, err := Load(path)
		if c.cause == "" {
			if err != nil || s.Derive("") != testSecret().Derive("") {
				t.Errorf("%q does not load as the clean file: %v", c.content, err)
			}
		} else if said := fmt.Sprint(err); !strings.Contains(said, c.cause) || !strings.Contains(said, path) || strings.Contains(said, "5a5a") {
			t.Errorf("error %q, want one that names the file and %q but not the key", said, c.cause)
		}
	}
}

func FuzzParseKeyFile(f *testing.F) {
	f.Add(string(golden.Read(f, "keyfile.txt")))
	f.Add(string(golden.Read(f, "keyfile-2-validator.txt")))
	f.Add(string(golden.Read(f, "keyfile-2-node.txt")))
	f.Add(fileLabel)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parse(text)
		if (err != nil) != s.IsZero() || err == nil && !strings.Contains(strings.ToLower(text), fmt.Sprintf("%x", *s.seed)) {
			t.Errorf("%q gives a seed that it does not hold, or both a seed and the error %v", text, err)
		}
	})
}
