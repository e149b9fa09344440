package wholenode

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/p2p"
)

// hide does nothing, as the first release has no settings for sentries. The links alone hide a validator.
func hide(*p2p.Config, bool, []peer.ID) {}

// The first release has one version of the genesis, with no keys and no barriers.

func setVersion(*genesis.Options, bool) {}

func (*world) envelopes() bool { return false }

func (p *process) act(ctx context.Context, tx []byte, _ string) (chain.Receipt, error) {
	return p.Submit(ctx, tx)
}

func (*process) readLatest(context.Context) (consensus.Instance, error) {
	return 0, errors.ErrUnsupported
}

func entriesOf(b *chain.Block) [][]byte { return b.Txs }

// setRest does nothing, as a chain of the first release never rests.
func setRest(*genesis.Chain, time.Duration) {}

func storeFirst(*chain.State) {}
