package keys

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/textfile"
)

// A key file is one line of words: the label, the version, for an imported key its role,
// the seed and a checksum.
const (
	fileLabel       = "tombola-secret-key"
	fileVersion     = "1"
	importedVersion = "2"
	maxFileSize     = 4 << 10
)

// Save writes s to a new file that only its owner can read, and syncs it to
// disk. If the path is taken it changes nothing, and its error wraps
// [fs.ErrExist].
func Save(path string, s Secret) error {
	if s.IsZero() {
		return fmt.Errorf("%s: the zero Secret holds no key to save", path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, and a key is never overwritten", path, fs.ErrExist)
	}
	if err != nil {
		return err
	}
	seed, kind := []byte(*s.seed), fileVersion
	if s.role != "" {
		kind = importedVersion + " " + string(s.role)
	}
	_, err = fmt.Fprintf(file, "%s %s %x %s\n", fileLabel, kind, seed, checksum(s.role, seed))
	if err = errors.Join(err, file.Sync(), file.Close(), durable.SyncDir(filepath.Dir(path))); err != nil {
		// Half a key would block the next try.
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Load reads a file that [Save] wrote. Its errors never quote the file.
func Load(path string) (Secret, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return Secret{}, err
	}
	s, err := parse(string(text))
	if err != nil {
		return Secret{}, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

func parse(text string) (Secret, error) {
	words := strings.Fields(text)
	switch {
	case len(words) == 0:
		return Secret{}, errors.New("the key file is empty")
	case words[0] != fileLabel:
		return Secret{}, fmt.Errorf("not a key file: it does not begin with %q", fileLabel)
	case len(words) > 1 && words[1] != fileVersion && words[1] != importedVersion:
		return Secret{}, fmt.Errorf("the key file is not of version %s or %s, which this program reads", fileVersion, importedVersion)
	}
	var role Role
	if len(words) > 1 && words[1] == importedVersion {
		if len(words) != 5 {
			return Secret{}, fmt.Errorf("the key file is damaged: it has %d words, and version %s has 5", len(words), importedVersion)
		}
		if role = Role(words[2]); role.purpose() == "" {
			return Secret{}, fmt.Errorf("the key file is damaged: its role is neither %s nor %s", ValidatorRole, NodeRole)
		}
	} else if len(words) != 4 {
		return Secret{}, fmt.Errorf("the key file is damaged: it has %d words, not 4", len(words))
	}
	seed, err := hex.DecodeString(words[len(words)-2])
	if err != nil || len(seed) != seedSize {
		return Secret{}, fmt.Errorf("the key file is damaged: the key is not %d hex digits", 2*seedSize)
	}
	if !strings.EqualFold(words[len(words)-1], checksum(role, seed)) {
		return Secret{}, errors.New("the key file is damaged: the key does not match its checksum")
	}
	return Secret{seed: new(string(seed)), role: role}, nil
}

// checksum exists because any 32 bytes are a key: with one digit wrong, or in another
// role, a validator would start as a stranger and never vote.
func checksum(role Role, seed []byte) string {
	sum := sha256.Sum256(append([]byte(fileLabel+string(role)), seed...))
	return hex.EncodeToString(sum[:4])
}
