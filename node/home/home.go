package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/signer"
)

// A Dir is the path of a home folder.
type Dir string

// ConfigFile is the path of the settings.
func (d Dir) ConfigFile() string { return d.join("config.toml") }

// GenesisFile is the path of the genesis.
func (d Dir) GenesisFile() string { return d.join("genesis.json") }

// ValidatorFile is the path of the public file that the maker of the genesis needs.
func (d Dir) ValidatorFile() string { return d.join("validator.json") }

// Data is the path of the folder that the running peer writes to.
func (d Dir) Data() string { return d.join("data") }

// Index is the path of the folder that has the indexes of CometBFT's RPC.
func (d Dir) Index() string { return d.join("data", "rpc-index") }

func (d Dir) validatorKey() string { return d.join("keys", "validator.key") }
func (d Dir) nodeKey() string      { return d.join("keys", "node.key") }
func (d Dir) tokenFile() string    { return d.join("keys", "api.token") }

// resolve takes the path that a setting gives from the folder.
func (d Dir) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return d.join(path)
}

func (d Dir) join(names ...string) string { return filepath.Join(string(d), filepath.Join(names...)) }

// An Override is a setting given on the command line.
type Override struct {
	// Key is as in [Setting], and Value as [Config.Set] reads it.
	Key, Value string
}

// A Home is all that a peer needs in order to start.
type Home struct {
	Dir     Dir
	Config  Config
	Genesis *genesis.Genesis
	// Validator is the secret that votes. It is zero if the folder has none.
	Validator keys.Secret
	// Signer is nil unless signer.address is set, and then Validator is zero.
	Signer *signer.Remote
	// SigningRecords, unless it is empty, takes the place of [Dir.SigningRecords].
	SigningRecords string
	// Identity is the secret of the libp2p key.
	Identity keys.Secret
	// TrustedHeader is the proof that snapshots.trusted_header names, if a snapshot is to be restored.
	TrustedHeader *light.Proof
	// Warnings are for the log: they tell of what is unwise but works.
	Warnings []string
}

// Load reads a home folder and the environment. It writes nothing.
func Load(dir Dir, overrides ...Override) (*Home, error) {
	h := &Home{Dir: dir}
	var err error
	if h.Config, err = LoadConfig(dir, overrides...); err != nil {
		return nil, err
	}
	// Here and not in LoadConfig, since a client does not see the flags that the peer was given.
	if err := h.Config.P2P.check(); err != nil {
		return nil, fmt.Errorf("the settings of %s: %w", dir, err)
	}
	if _, err := h.Certificate(); err != nil {
		return nil, err
	}
	if p := h.Config.P2P; p.NoDiscovery && len(p.Static)+len(p.Allow)+len(p.Private) == 0 {
		h.Warnings = append(h.Warnings, "p2p.discovery is false and p2p.static is empty, so this peer speaks to nobody")
	}
	if h.Genesis, err = genesis.Load(dir.GenesisFile()); err != nil {
		return nil, ifMissing(err, dir.GenesisFile(), "copy the network's genesis there, or make one with `peer genesis`")
	}
	if s := h.Config.Snapshots; s.Restore && s.TrustedHeader != "" {
		text, err := textfile.Read(dir.resolve(s.TrustedHeader), light.MaxProofSize)
		if err == nil {
			h.TrustedHeader, err = light.ParseProof(text)
		}
		if err != nil {
			return nil, fmt.Errorf("snapshots.trusted_header: %w", err)
		}
	}
	if h.Identity, err = keys.Load(dir.nodeKey()); err != nil {
		return nil, ifMissing(err, dir.nodeKey(), "`peer init` makes a new one, with a new peer id")
	}
	if h.Validator, err = keys.Load(dir.validatorKey()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := h.loadSigner(); err != nil {
		return nil, err
	}
	for _, path := range []string{dir.validatorKey(), dir.nodeKey(), dir.tokenFile()} {
		// Windows has no such bits.
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			h.Warnings = append(h.Warnings, fmt.Sprintf("other users have access to the secret %s; give it mode 0600", path))
		}
	}
	return h, nil
}

// LoadConfig reads the settings alone, which is all that a client needs. If they
// give no token and the API is not on loopback, the token is the one in keys/.
func LoadConfig(dir Dir, overrides ...Override) (Config, error) {
	text, err := textfile.Read(dir.ConfigFile(), maxConfigSize)
	if err != nil {
		return Config{}, ifMissing(err, dir.ConfigFile(), "name a peer's home folder, or make one with `peer init`")
	}
	c := DefaultConfig()
	if err := c.amend(dir.ConfigFile(), text); err != nil {
		return Config{}, err
	}
	if err := c.override(overrides); err != nil {
		return Config{}, err
	}
	c.P2P.MinPeers = min(c.P2P.MinPeers, c.P2P.MaxPeers)
	if c.API.Token == "" && c.API.Listen != "" && !c.API.Loopback() {
		if c.API.Token, err = loadToken(dir.tokenFile()); err != nil {
			return Config{}, fmt.Errorf("the API on %s is not on loopback, so it needs a token: %w", c.API.Listen, err)
		}
	}
	return c, nil
}

// Amend applies a file in the format of config.toml, if there is one, and then the environment.
// It is for a program that has settings of its own to begin from.
func (c *Config) Amend(path string) error {
	text, err := textfile.Read(path, maxConfigSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return c.amend(path, text)
}

func (c *Config) amend(path string, text []byte) error {
	if err := c.decode(text); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return c.setFromEnvironment(os.Environ())
}

// Token is api.token, or else the one in keys/. It is empty if there is neither.
func (h *Home) Token() (Token, error) {
	if h.Config.API.Token != "" {
		return h.Config.API.Token, nil
	}
	token, err := loadToken(h.Dir.tokenFile())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return token, err
}

func (c *Config) override(overrides []Override) error {
	for _, o := range overrides {
		if err := c.Set(o.Key, o.Value); err != nil {
			return fmt.Errorf("%s: %w", o.Key, err)
		}
	}
	return nil
}

func loadToken(path string) (Token, error) {
	text, err := textfile.Read(path, 4<<10)
	if err != nil {
		return "", ifMissing(err, path, "`peer init` makes one")
	}
	token, err := parseToken(strings.TrimSpace(string(text)))
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	if token == "" {
		return "", fmt.Errorf("%s is empty", path)
	}
	return token, nil
}

func ifMissing(err error, path, advice string) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w; %s", path, fs.ErrNotExist, advice)
	}
	return err
}
