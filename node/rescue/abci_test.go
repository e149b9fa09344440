package rescue_test

import (
	"context"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
	"github.com/tombola-bft/tombola/p2p"
)

// A governed application updates its parameters, and bonds a key that can never sign.
type governed struct {
	types.BaseApplication
	update *cmtproto.ConsensusParams
}

func (g governed) FinalizeBlock(context.Context, *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	return &types.ResponseFinalizeBlock{
		ConsensusParamUpdates: g.update,
		ValidatorUpdates:      []types.ValidatorUpdate{types.Ed25519ValidatorUpdate(make([]byte, 32), 1)},
	}, nil
}

func TestAnExportKeepsAnABCIApplicationsParameters(t *testing.T) {
	exportsWithGas(t, &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 1 << 21, MaxGas: 77}}, 77)
	exportsWithGas(t, nil, -1)
}

func exportsWithGas(t *testing.T, update *cmtproto.ConsensusParams, gas int64) {
	dir, validators := home.Dir(t.TempDir()), genesis.ValidatorsOf(nil, secret)
	validators[0].Stake = 10
	g := must.Get(genesis.New(genesis.Options{Validators: validators, Chain: genesis.Chain{BlockInterval: 5 * time.Millisecond}}))
	must.Do(g.Save(dir.GenesisFile()))
	n := must.Get(node.Start(t.Context(), node.Config{
		Genesis: g, Key: secret, DataDir: dir.Data(), App: abci.Local(governed{update: update}), UnsafeNoSync: true,
		Network: p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}},
	}))
	must.Do(n.WaitFor(t.Context(), 3))
	must.Do(n.Close())

	p := must.Get(rescue.Open(dir))
	defer func() { _ = p.Close() }()
	next := must.Get(p.Export(t.Context(), nil, rescue.ExportOptions{AppState: []byte("{}")})).Genesis
	if params := must.Get(abci.Params(next, nil)); params.Block.MaxGas != gas || next.Roster().Len() != 2 {
		t.Errorf("the parameters are %+v, and the validators %v", params, next.Validators)
	}
}
