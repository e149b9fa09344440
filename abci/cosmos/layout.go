package cosmos

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	cmtcfg "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/store"

	"github.com/tombola-bft/tombola/internal/signed"
	"github.com/tombola-bft/tombola/node/home"
)

// A layout says where Tombola's files are in an SDK home.
type layout struct{ comet *cmtcfg.Config }

func (l layout) config(name string) string {
	return filepath.Join(l.comet.RootDir, cmtcfg.DefaultConfigDir, name)
}

func (l layout) settingsFile() string { return l.config("tombola.toml") }
func (l layout) rulesFile() string    { return l.config("tombola-rules.json") }

// dir goes with the application's state when the operator resets the node.
func (l layout) dir() home.Dir { return home.Dir(filepath.Join(l.comet.DBDir(), "tombola")) }

// signingRecords stay beside the key. Operators empty or replace data/ on networks that go on,
// and save only priv_validator_state.json from it.
func (l layout) signingRecords() string {
	return filepath.Join(filepath.Dir(l.comet.PrivValidatorKeyFile()), "tombola-signed")
}

// exists takes a path that cannot be examined for one that is there, so its reader tells why.
func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// checkNotCometBFTs refuses a home whose chain Tombola did not make. It cannot read CometBFT's
// blocks, and to begin again from the old genesis would fork the chain.
func (l layout) checkNotCometBFTs(appHeight int64) error {
	advice := fmt.Sprintf("Tombola cannot go on from CometBFT's blocks. Stop the chain, `export` it, put the result in place of %s "+
		"on every node, and run `comet unsafe-reset-all`", l.comet.GenesisFile())
	switch height, err := l.cometHeight(); {
	case err != nil:
		return fmt.Errorf("looking for CometBFT's blocks: %w", err)
	case height > 0:
		return fmt.Errorf("%s has CometBFT's blocks up to height %d. %s", l.comet.DBDir(), height, advice)
	case appHeight > 0 && !exists(l.dir().Data()):
		return fmt.Errorf("the application is at height %d, and %s has none of its blocks. %s. "+
			"If the chain runs on Tombola already, the reset alone will do", appHeight, l.dir(), advice)
	}
	return nil
}

func (l layout) cometHeight() (int64, error) {
	if !exists(filepath.Join(l.comet.DBDir(), "blockstore.db")) {
		return 0, nil
	}
	db, err := cmtcfg.DefaultDBProvider(&cmtcfg.DBContext{ID: "blockstore", Config: l.comet})
	if err != nil {
		return 0, err
	}
	return store.LoadBlockStoreState(db).Height, db.Close()
}

// resetWarning explains why a trial network that was reset as a whole makes no block.
func (l layout) resetWarning(h *home.Home) []string {
	if h.Validator.IsZero() || exists(l.dir().Data()) {
		return nil
	}
	record := signed.Path(l.signingRecords(), h.Genesis.ID(), h.Genesis.Lottery.PublicKey(h.Validator))
	if !exists(record) {
		return nil
	}
	return []string{fmt.Sprintf("the data was reset, so this key will not vote again at the heights where it has. "+
		"Only if every node of the network was reset too: stop, delete %s, and start again", record)}
}
