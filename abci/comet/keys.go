package comet

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

// maxKeyFileSize lets keys of the largest type be read, and refused by name.
const maxKeyFileSize = 64 << 10

// ReadValidatorKey reads a priv_validator_key.json of up to 64 KiB. In the lottery ecvrf the
// secret has the file's public key. Errors never quote a secret.
//
// The CometBFT node must have stopped for good: neither engine knows what the other has signed.
func ReadValidatorKey(path string) (keys.Secret, error) { return readKey(path, keys.ValidatorRole) }

// ReadNodeKey reads a node_key.json of up to 64 KiB. As a node's identity the secret has the
// file's Ed25519 public key, of which both the peer id and CometBFT's node id are made.
// Errors never quote a secret.
func ReadNodeKey(path string) (keys.Secret, error) { return readKey(path, keys.NodeRole) }

func readKey(path string, role keys.Role) (keys.Secret, error) {
	text, err := textfile.Read(path, maxKeyFileSize)
	if err != nil {
		return keys.Secret{}, err
	}
	secret, err := parseKey(text, role)
	if err != nil {
		return keys.Secret{}, fmt.Errorf("%s: %w", path, err)
	}
	return secret, nil
}

// keyFile is both files: a node's has only the private key.
type keyFile struct {
	Address string    `json:"address,omitempty"`
	Public  *typedKey `json:"pub_key,omitempty"`
	Private typedKey  `json:"priv_key"`
}

func parseKey(text []byte, role keys.Role) (keys.Secret, error) {
	var f keyFile
	if err := jsonfile.Decode(text, &f); err != nil {
		// The decoder quotes what it did not expect, which may be the secret.
		if fault, ok := errors.AsType[*jsonfile.Error](err); ok {
			fault.Err = errors.New(`this is not a key file as CometBFT writes it, with a "priv_key" that has a "type" and a "value"`)
		}
		return keys.Secret{}, err
	}
	seed, err := f.seed(role)
	if err != nil {
		return keys.Secret{}, jsonfile.Place(text, err)
	}
	return keys.Import(role, seed), nil
}

func (f keyFile) seed(role keys.Role) (seed [ed25519.SeedSize]byte, err error) {
	private, err := f.Private.decode(cmted25519.PrivKeyName, ed25519.PrivateKeySize)
	if err != nil {
		return seed, fault("priv_key", err)
	}
	key := keys.PublicKey(ed25519.NewKeyFromSeed(private[:ed25519.SeedSize])[ed25519.SeedSize:])
	switch {
	case !bytes.Equal(key, private[ed25519.SeedSize:]):
		return seed, faultf("priv_key", "the key is damaged: its second half is not the public key of its first")
	case role == keys.NodeRole && (f.Public != nil || f.Address != ""):
		return seed, errors.New("this is a validator's key, not a node_key.json")
	case role == keys.NodeRole:
		return [ed25519.SeedSize]byte(private), nil
	case f.Public == nil:
		return seed, errors.New(`it has no "pub_key", so it is a node_key.json, not a priv_validator_key.json`)
	}
	if stated, err := f.Public.public(); err != nil {
		return seed, fault("pub_key", err)
	} else if !bytes.Equal(stated, key) {
		return seed, faultf("pub_key", "it is not the public key of priv_key")
	}
	if err := checkAddress(f.Address, key); err != nil {
		return seed, fault("address", err)
	}
	return [ed25519.SeedSize]byte(private), nil
}

// A typedKey is a key in CometBFT's JSON.
type typedKey struct {
	Type  string `json:"type"`
	Value string `json:"value"`
}

func (k typedKey) public() (keys.PublicKey, error) {
	return k.decode(cmted25519.PubKeyName, ed25519.PublicKeySize)
}

// typeName tells the name of a type from a secret in its place.
var typeName = regexp.MustCompile(`^[a-z]+/P(riv|ub)Key[\w-]{1,24}$|^(/[a-z]+)(\.\w{1,24}){1,6}$`)

func (k typedKey) decode(kind string, size int) ([]byte, error) {
	if k.Type != kind {
		name := "another type"
		if typeName.MatchString(k.Type) {
			name = "the type " + k.Type
		}
		return nil, fmt.Errorf("a key of %s is %w: only %s is", name, abci.ErrUnsupported, kind)
	}
	key, err := base64.StdEncoding.DecodeString(k.Value)
	if err != nil || len(key) != size {
		return nil, fmt.Errorf("the key is damaged: it is not %d bytes in base64", size)
	}
	return key, nil
}

// checkAddress lets an address be left out, as CometBFT does.
func checkAddress(stated string, key keys.PublicKey) error {
	if want := abci.Address(abci.Key([]byte(key))); stated != "" && !strings.EqualFold(stated, hex.EncodeToString(want)) {
		return fmt.Errorf("it is not the address of the key, which is %X", want)
	}
	return nil
}
