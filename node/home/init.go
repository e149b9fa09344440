package home

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

// InitOptions say what [Init] writes. The zero value will do.
type InitOptions struct {
	// Name goes into validator.json, for people.
	Name string
	// Stake is 1 by default.
	Stake keys.Stake
	// Lottery is [eligibility.ECVRF] by default.
	Lottery eligibility.Lottery
	// Settings differ from [DefaultConfig].
	Settings []Override
	// Validator and Identity are the secrets to save, such as those that package abci/comet
	// reads. By default new ones are made.
	Validator, Identity keys.Secret
}

// Init makes the files of a home folder, all but the genesis. It overwrites
// nothing: it adds the files that are missing, and if none is, its error wraps
// [fs.ErrExist].
func Init(dir Dir, o InitOptions) (Public, error) {
	if o.Lottery == nil {
		o.Lottery = eligibility.ECVRF()
	}
	if o.Validator.Imported() != "" && o.Lottery.Name() != eligibility.ECVRF().Name() {
		return Public{}, fmt.Errorf("an imported Ed25519 key keeps its public key only in the lottery ecvrf, not in %s", o.Lottery.Name())
	}
	f := folder{dir: dir, config: DefaultConfig()}
	if err := f.config.override(o.Settings); err != nil {
		return Public{}, err
	}
	err := f.config.P2P.check()
	if err != nil {
		return Public{}, err
	}
	if f.validator, err = secretAt(dir.validatorKey(), o.Validator); err != nil {
		return Public{}, err
	}
	if f.identity, err = secretAt(dir.nodeKey(), o.Identity); err != nil {
		return Public{}, err
	}
	f.describe(o.Name, max(o.Stake, 1), o.Lottery)
	if err := f.public.Validator.Check(o.Lottery); err != nil {
		return Public{}, err
	}
	if err := f.checkAgainstDisk(o); err != nil {
		return Public{}, err
	}
	return f.public, f.write()
}

// secretAt returns the secret that the path holds, or is to hold. The given one may be zero.
func secretAt(path string, given keys.Secret) (keys.Secret, error) {
	secret, err := keys.Load(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && given.IsZero():
		return keys.Generate(), nil
	case missing:
		return given, nil
	case err == nil && !given.IsZero() && !same(secret, given):
		return keys.Secret{}, fmt.Errorf("%s holds another key, and a key is never overwritten; choose another folder", path)
	}
	return secret, err
}

func same(a, b keys.Secret) bool { return a.Derive("") == b.Derive("") }

// A folder is a home in memory, so that all is checked before anything is written.
type folder struct {
	dir                 Dir
	config              Config
	validator, identity keys.Secret
	public              Public
}

func (f *folder) describe(name string, stake keys.Stake, lottery eligibility.Lottery) {
	f.public = Public{genesis.Validator{Name: name, Key: lottery.PublicKey(f.validator), Stake: stake}, lottery, p2p.PeerID(f.identity)}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (f *folder) checkAgainstDisk(o InitOptions) error {
	d := f.dir
	switch {
	case exists(d.ValidatorFile()) && !exists(d.validatorKey()):
		return fmt.Errorf("%s is there without its secret %s; put the key back, or remove the file to become a new validator",
			d.ValidatorFile(), d.validatorKey())
	case exists(d.ValidatorFile()) && exists(d.ConfigFile()) && exists(d.nodeKey()) && exists(d.tokenFile()):
		return fmt.Errorf("%s: %w, and a key is never overwritten; this home is ready, and a new peer needs another folder", d.validatorKey(), fs.ErrExist)
	case exists(d.ConfigFile()) && len(o.Settings) > 0:
		return fmt.Errorf("%s: %w; change the settings there", d.ConfigFile(), fs.ErrExist)
	}
	return nil
}

// write adds the files that are missing, secrets first.
func (f *folder) write() error {
	d := f.dir
	public, err := f.public.encode()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return err
	}
	for _, step := range []func() error{
		func() error { return os.Mkdir(filepath.Dir(d.nodeKey()), 0o700) },
		func() error { return os.Mkdir(d.Data(), 0o700) },
		func() error { return keys.Save(d.validatorKey(), f.validator) },
		func() error { return keys.Save(d.nodeKey(), f.identity) },
		func() error { return durable.Create(d.tokenFile(), []byte(rand.Text()+"\n"), 0o600) },
		// The settings may come to hold a token.
		func() error { return durable.Create(d.ConfigFile(), f.config.encode(), 0o600) },
		func() error { return f.writePublic(public) },
	} {
		if err := step(); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

// writePublic makes sure that the key which is published is the one on disk, as
// another Init may have come first.
func (f *folder) writePublic(public []byte) error {
	saved, err := keys.Load(f.dir.validatorKey())
	if err != nil {
		return err
	}
	if !same(saved, f.validator) {
		return fmt.Errorf("another program has just made %s", f.dir.validatorKey())
	}
	return durable.Create(f.dir.ValidatorFile(), public, 0o644)
}
