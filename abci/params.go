package abci

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// evidenceDuration is CometBFT's default. Applications pass over evidence only when
// it is too old by both time and height, and the chain keeps to the height.
const evidenceDuration = 48 * time.Hour

func paramsOf(g *genesis.Genesis, appVersion uint64) *cmtproto.ConsensusParams {
	size := int64(g.Chain.MaxBlockSize)
	return &cmtproto.ConsensusParams{
		Block:     &cmtproto.BlockParams{MaxBytes: size, MaxGas: -1},
		Evidence:  &cmtproto.EvidenceParams{MaxAgeNumBlocks: int64(chain.EvidenceAge(g)), MaxAgeDuration: evidenceDuration, MaxBytes: size / 4},
		Validator: &cmtproto.ValidatorParams{PubKeyTypes: []string{ed25519.KeyType}},
		Version:   &cmtproto.VersionParams{App: appVersion},
		Abci:      &cmtproto.ABCIParams{},
	}
}

// limits are what an application has asked of its blocks, where -1 is none. They bind
// the blocks that this node builds; the genesis alone says what is valid.
type limits struct{ bytes, gas int64 }

var noLimits = limits{-1, -1}

func (l *limits) update(p *cmtproto.ConsensusParams) error {
	if height := p.GetAbci().GetVoteExtensionsEnableHeight(); height > 0 {
		return fmt.Errorf("vote extensions are %w, and the application enables them at height %d", ErrUnsupported, height)
	}
	if v := p.GetValidator(); v != nil && !slices.Contains(v.PubKeyTypes, ed25519.KeyType) {
		return fmt.Errorf("validator keys of the types %.40q are %w: only %s is", v.PubKeyTypes, ErrUnsupported, ed25519.KeyType)
	}
	if b := p.GetBlock(); b != nil {
		l.bytes, l.gas = b.MaxBytes, b.MaxGas
	}
	return nil
}

func (l limits) room(room int) int {
	if l.bytes > 0 {
		return int(min(int64(room), l.bytes))
	}
	return room
}

// fit returns the first transactions that are within the room and the gas. It counts
// bytes as CometBFT and the Cosmos SDK do, which is one more for each than a block takes.
func (l limits) fit(txs [][]byte, room int, wanted map[consensus.Hash]int64) [][]byte {
	gas := l.gas
	if gas < 0 {
		gas = math.MaxInt64
	}
	left := room
	return slices.DeleteFunc(slices.Clone(txs), func(tx []byte) bool {
		size := 1 + (bits.Len(uint(len(tx))|1)+6)/7 + len(tx)
		if size > room || left < 0 || gas < 0 {
			return true
		}
		if left -= size; l.gas >= 0 {
			gas -= wanted[chain.TxHash(tx)]
		}
		return left < 0 || gas < 0
	})
}
