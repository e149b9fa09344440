package cometrpc

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const genesisChunkSize = 16 << 20

// A genesisFile is the genesis as CometBFT would have it, whole and in chunks.
type genesisFile struct {
	doc    *cmttypes.GenesisDoc
	chunks [][]byte
}

func genesisFileOf(g *genesis.Genesis) (genesisFile, error) {
	params, err := abci.Params(g, nil)
	if err != nil {
		return genesisFile{}, err
	}
	doc := &cmttypes.GenesisDoc{GenesisTime: g.Start, ChainID: g.Name, InitialHeight: int64(g.FirstHeight()), ConsensusParams: &params, AppState: g.Chain.AppState}
	for _, v := range g.Validators {
		doc.Validators = append(doc.Validators, cmttypes.GenesisValidator{Address: abci.Address(v.Key), PubKey: pubKeyOf(v.Key), Power: int64(v.Stake), Name: v.Name})
	}
	text, err := cmtjson.Marshal(doc)
	return genesisFile{doc, slices.Collect(slices.Chunk(text, genesisChunkSize))}, err
}

func (c *client) Genesis(context.Context) (*ctypes.ResultGenesis, error) {
	file, err := c.genesis()
	if err != nil {
		return nil, err
	} else if len(file.chunks) > 1 {
		return nil, errors.New("genesis response is large, please use the genesis_chunked API instead")
	}
	return &ctypes.ResultGenesis{Genesis: file.doc}, nil
}

func (c *client) GenesisChunked(_ context.Context, chunk uint) (*ctypes.ResultGenesisChunk, error) {
	file, err := c.genesis()
	if err != nil {
		return nil, err
	} else if chunk >= uint(len(file.chunks)) {
		return nil, fmt.Errorf("there are %d chunks, %d is invalid", len(file.chunks)-1, chunk)
	}
	return &ctypes.ResultGenesisChunk{ChunkNumber: int(chunk), TotalChunks: len(file.chunks), Data: base64.StdEncoding.EncodeToString(file.chunks[chunk])}, nil
}
