package keys

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func TestImportedSeedServesOnlyItsRole(t *testing.T) {
	seed := testSeed()
	own := map[Role]string{ValidatorRole: "lottery/ecvrf", NodeRole: "libp2p identity"}
	seen := map[[32]byte]bool{seed: true}
	var derived []byte
	for _, s := range []Secret{FromSeed(seed), Import(ValidatorRole, seed), Import(NodeRole, seed)} {
		for _, purpose := range []string{"", "lottery/ecvrf", "lottery/pairing", "libp2p identity", "kv/administrator"} {
			key := s.Derive(purpose)
			if want, ok := own[s.Imported()]; ok && purpose == want {
				if key != seed {
					t.Errorf("as a %s it has another key than the imported one", s.Imported())
				}
			} else if seen[key] {
				t.Errorf("in the role %q its key for %q serves another purpose too", s.Imported(), purpose)
			}
			seen[key], derived = true, fmt.Appendf(derived, "%q %q %x\n", s.Imported(), purpose, key)
		}
	}
	golden.Check(t, "derived-2.txt", derived)
}

func TestImportedKeyFile(t *testing.T) {
	for _, role := range []Role{ValidatorRole, NodeRole} {
		path, secret := filepath.Join(t.TempDir(), "secret.key"), Import(role, testSeed())
		if err := Save(path, secret); err != nil {
			t.Fatal(err)
		}
		saved, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		golden.Check(t, "keyfile-2-"+string(role)+".txt", saved)
		if s, err := Load(path); err != nil || s.Imported() != role || s.Derive("") != secret.Derive("") {
			t.Errorf("a %s's key loads in the role %q: %v", role, s.Imported(), err)
		}
	}
	clean := string(golden.Read(t, "keyfile-2-validator.txt"))
	for _, c := range []struct{ old, edit, cause string }{
		{"2 validator", "1", "checksum"},
		{"validator", "node", "checksum"},
		{"validator", "5a5a5a", "role"},
		{"validator", "", "4 words"},
		{"5a", "5b", "checksum"},
	} {
		_, err := parse(strings.Replace(clean, c.old, c.edit, 1))
		if said := fmt.Sprint(err); !strings.Contains(said, c.cause) || strings.Contains(said, "5a5a") {
			t.Errorf("with %q for %q: %v; want an error that names %q but not the key", c.edit, c.old, err, c.cause)
		}
	}
}
