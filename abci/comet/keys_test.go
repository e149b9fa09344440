package comet_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p"
)

func keyOf(name string) ed25519.PrivKey { return ed25519.GenPrivKeyFromSecret([]byte(name)) }

func encoded(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

func validatorKeyFile(key crypto.PrivKey) string {
	return fmt.Sprintf("{\n  \"address\": \"%s\",\n  \"pub_key\": %s,\n  \"priv_key\": %s\n}",
		key.PubKey().Address(), must.Get(cmtjson.Marshal(key.PubKey())), must.Get(cmtjson.Marshal(key)))
}

func nodeKeyFile(key crypto.PrivKey) string {
	return fmt.Sprintf(`{"priv_key":%s}`, must.Get(cmtjson.Marshal(key)))
}

func saved(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "key.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func utf16LE(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
}

func TestValidatorKeepsItsKey(t *testing.T) {
	key := keyOf("alice")
	clean, address := validatorKeyFile(key), key.PubKey().Address().String()
	for _, text := range []string{clean, "\ufeff" + strings.ReplaceAll(clean, "\n", " \r\n"), utf16LE(clean), strings.Replace(clean, address, strings.ToLower(address), 1)} {
		secret, err := comet.ReadValidatorKey(saved(t, text))
		if err != nil {
			t.Fatal(err)
		}
		if got := eligibility.ECVRF().PublicKey(secret); !bytes.Equal(got, key.PubKey().Bytes()) {
			t.Errorf("the public key is %s, and was %x", got, key.PubKey().Bytes())
		}
		if signs := must.Get(must.Get(p2p.PeerID(secret).ExtractPublicKey()).Raw()); bytes.Equal(signs, key.PubKey().Bytes()) {
			t.Error("as an identity, a validator's key would make Ed25519 signatures for anyone who connects")
		}
	}
}

func TestNodeKeepsItsKey(t *testing.T) {
	key := keyOf("node")
	secret, err := comet.ReadNodeKey(saved(t, nodeKeyFile(key)))
	if err != nil {
		t.Fatal(err)
	}
	if got := must.Get(must.Get(p2p.PeerID(secret).ExtractPublicKey()).Raw()); !bytes.Equal(got, key.PubKey().Bytes()) {
		t.Errorf("the peer id holds the key %x, want %x", got, key.PubKey().Bytes())
	}
	if _, err := comet.ReadNodeKey(saved(t, validatorKeyFile(key))); !strings.Contains(fmt.Sprint(err), "validator's key") {
		t.Errorf("a validator's key as a node's: %v", err)
	}
}

func TestBadKeyFilesAreRefusedAndNotQuoted(t *testing.T) {
	key, other := keyOf("alice"), keyOf("bob")
	clean, secret := validatorKeyFile(key), encoded(key)
	edit := func(old, with string) string { return strings.Replace(clean, old, with, 1) }
	for _, c := range []struct{ text, cause string }{
		{"", "empty"},
		{clean[:len(clean)-20], "line 4"},
		{clean + strings.Repeat(" ", 64<<10), "limit"},
		{nodeKeyFile(key), "node_key.json"},
		{validatorKeyFile(secp256k1.GenPrivKeySecp256k1(nil)), "tendermint/PrivKeySecp256k1"},
		{edit(key.PubKey().Address().String(), other.PubKey().Address().String()), "address: it is not the address"},
		{edit(key.PubKey().Address().String(), secret), "address: it is not the address"},
		{edit(encoded(key.PubKey().Bytes()), encoded(other.PubKey().Bytes())), "pub_key: it is not the public key"},
		{edit(secret, encoded(append(key[:32:32], other[32:]...))), "second half"},
		{edit(secret, secret[:60]), "64 bytes in base64"},
		{edit(ed25519.PrivKeyName, secret), "another type"},
		{edit(`"address"`, `"`+secret+`"`), "not a key file"},
	} {
		path := saved(t, c.text)
		got, err := comet.ReadValidatorKey(path)
		if said := fmt.Sprint(err); !got.IsZero() || !strings.Contains(said, c.cause) || !strings.Contains(said, path) || strings.Contains(said, secret[:8]) {
			t.Errorf("error %q, want one that names the file and %q but not the key", said, c.cause)
		}
		if strings.Contains(c.cause, "Secp") && !errors.Is(err, abci.ErrUnsupported) {
			t.Errorf("%v does not wrap ErrUnsupported", err)
		}
	}
}

func FuzzReadValidatorKey(f *testing.F) {
	key := keyOf("alice")
	f.Add(validatorKeyFile(key))
	f.Add(nodeKeyFile(key))
	f.Fuzz(func(t *testing.T, text string) {
		secret, err := comet.ReadValidatorKey(saved(t, text))
		if (err != nil) != secret.IsZero() || strings.Contains(fmt.Sprint(err), encoded(key)[:8]) {
			t.Errorf("%q gives both a secret and an error, or an error with the secret: %v", text, err)
		}
	})
}
