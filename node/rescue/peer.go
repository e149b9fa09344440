// Package rescue works on a peer's home folder: it exports a chain to a new genesis, moves the
// peer to one, undoes the application's last block, backs the data up, restores it and resets it.
// The peer program's commands of those names call it, and so can a program with its own application.
package rescue

import (
	"context"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/node/home"
)

// blocksFile is where package node keeps the blocks.
const blocksFile = "blocks.db"

// A Peer is a chain's stopped peer, which cannot start until Close.
type Peer struct {
	data  *datadir.Dir
	chain chain.Stopped
}

// Open refuses a peer that is running. Open the application only after it.
func Open(dir home.Dir) (*Peer, error) {
	g, err := chainGenesis(dir.GenesisFile())
	if err != nil {
		return nil, err
	}
	return open(dir, g)
}

func open(dir home.Dir, g *genesis.Genesis) (*Peer, error) {
	data, err := datadir.Open(dir.Data(), g.ID())
	if err != nil {
		return nil, err
	}
	return &Peer{data, chain.Stopped{Genesis: g, Path: data.Path(blocksFile)}}, nil
}

func chainGenesis(path string) (*genesis.Genesis, error) {
	g, err := genesis.Load(path)
	if err == nil && g.Protocol() != eligibility.Chain {
		return nil, fmt.Errorf("%s is for %s, which has no blocks", path, g.Protocol())
	}
	return g, err
}

// Close lets the peer start again.
func (p *Peer) Close() error { return p.data.Close() }

// Rollback is [chain.Stopped.Rollback]. It leaves the journal and the blocks as they are.
func (p *Peer) Rollback(ctx context.Context, app chain.Application) (height consensus.Instance, undone bool, err error) {
	if app == nil {
		return 0, false, errors.New("a rollback needs the application")
	}
	return p.chain.Rollback(ctx, app)
}
