package rescue

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/node/home"
)

// Adopt moves a stopped peer to an exported genesis, and returns the folder that now has the old
// data and genesis. It deletes nothing. After a crash the peer either runs the old chain with
// its journal or refuses to start, and Adopt can be called again.
func Adopt(dir home.Dir, next *genesis.Genesis) (retired string, err error) {
	kept := filepath.Join(dir.Data(), "genesis.json")
	old, err := chainGenesis(kept)
	if errors.Is(err, fs.ErrNotExist) {
		old, err = chainGenesis(dir.GenesisFile())
	}
	if err != nil {
		return "", err
	}
	p, err := open(dir, old)
	if err != nil {
		return "", err
	}
	if err = p.checkSuccessor(dir, next); err == nil {
		err = old.Save(kept)
	}
	// The genesis goes first. The old one beside no data would let the key vote afresh on the old chain.
	if err == nil {
		err = next.Save(dir.GenesisFile())
	}
	if err = errors.Join(err, p.Close()); err != nil {
		return "", err
	}
	retired = retiredData(dir, old)
	if err := os.Rename(dir.Data(), retired); err != nil {
		return "", fmt.Errorf("the new genesis is in place, but the old data has yet to be moved out of %s: %w", dir.Data(), err)
	}
	return retired, durable.SyncDir(string(dir))
}

func retiredData(dir home.Dir, g *genesis.Genesis) string {
	return fmt.Sprintf("%s-%.16s", dir.Data(), g.ID().String())
}

func (p *Peer) checkSuccessor(dir home.Dir, next *genesis.Genesis) error {
	old := p.chain.Genesis
	if next.ID() == old.ID() {
		return fmt.Errorf("the peer is on the network %s already", next.ID())
	}
	if _, err := os.Stat(retiredData(dir, next)); err == nil {
		return fmt.Errorf("the peer has been on that network, and without its journal in %s could vote twice there", retiredData(dir, next))
	}
	if next.FirstHeight() < old.FirstHeight() {
		return fmt.Errorf("that genesis begins at height %d, so it is no export of this chain, which begins at %d", next.FirstHeight(), old.FirstHeight())
	}
	_, last, err := p.chain.Heights()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// An export that was a mistake can be replaced, as long as it has made no block.
	if err == nil && last >= next.FirstHeight() {
		return fmt.Errorf("this peer has final blocks up to %d, and that genesis carries on from %d: export from this peer, or they are lost", last, next.FirstHeight()-1)
	}
	return err
}
