package cometrpc

import (
	"bytes"
	"cmp"
	"math"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// blockID has the hash that the application was told. A block is one part, as CosmJS refuses none.
func blockID(hash consensus.Hash) cmttypes.BlockID {
	return cmttypes.BlockID{Hash: hash[:], PartSetHeader: cmttypes.PartSetHeader{Total: 1, Hash: hash[:]}}
}

// blockOf has no signatures: tickets are not CometBFT's votes, and must not pass for them.
func blockOf(g *genesis.Genesis, b *chain.Block, appVersion uint64) (*cmttypes.Block, error) {
	params, err := abci.Params(g, b.Params)
	if err != nil {
		return nil, err
	}
	block := &cmttypes.Block{
		Header: cmttypes.Header{
			Version: cmtversion.Consensus{Block: version.BlockProtocol, App: cmp.Or(params.Version.App, appVersion)},
			ChainID: g.Name, Height: int64(b.Height), Time: b.Time,
			ValidatorsHash: bytes.Clone(b.Validators[:]), NextValidatorsHash: bytes.Clone(b.NextValidators[:]), ConsensusHash: params.Hash(),
			AppHash: b.AppHash, LastResultsHash: bytes.Clone(b.ResultsHash[:]), ProposerAddress: abci.Address(b.AuthorKey),
		},
		Data:       cmttypes.Data{Txs: cmttypes.ToTxs(b.Txs)},
		Evidence:   cmttypes.EvidenceData{Evidence: evidenceOf(b)},
		LastCommit: &cmttypes.Commit{Signatures: []cmttypes.CommitSig{}},
	}
	if b.Height > g.FirstHeight() {
		block.LastBlockID = blockID(b.Parent)
		block.LastCommit = commitOf(b.Height-1, b.Parent, abci.Votes(g, b), b.Time)
	}
	block.LastCommitHash, block.DataHash, block.EvidenceHash = block.LastCommit.Hash(), block.Data.Hash(), block.Evidence.Hash()
	return block, nil
}

// commitOf gives all votes one time, as a ticket has none.
func commitOf(height consensus.Instance, hash consensus.Hash, info abcitypes.CommitInfo, at time.Time) *cmttypes.Commit {
	commit := &cmttypes.Commit{Height: int64(height), Round: info.Round, BlockID: blockID(hash), Signatures: make([]cmttypes.CommitSig, len(info.Votes))}
	for i, v := range info.Votes {
		if commit.Signatures[i] = cmttypes.NewCommitSigAbsent(); v.BlockIdFlag != cmtproto.BlockIDFlagAbsent {
			commit.Signatures[i] = cmttypes.CommitSig{BlockIDFlag: cmttypes.BlockIDFlag(v.BlockIdFlag), ValidatorAddress: v.Validator.Address, Timestamp: at}
		}
	}
	return commit
}

// roundOf counts from 0, where iterations count from 1.
func roundOf(iteration consensus.Iteration) int32 {
	return int32(min(max(iteration, 1)-1, math.MaxInt32))
}

func evidenceOf(b *chain.Block) cmttypes.EvidenceList {
	list := cmttypes.EvidenceList{}
	for _, e := range b.Evidence {
		kind := cmtproto.PrevoteType
		if e.Kind == consensus.Commit {
			kind = cmtproto.PrecommitType
		}
		vote := func(hash consensus.Hash) *cmttypes.Vote {
			return &cmttypes.Vote{
				Type: kind, Height: int64(e.Height), Round: roundOf(e.Iteration), BlockID: blockID(hash), Timestamp: e.Time,
				ValidatorAddress: abci.Address(e.Key), ValidatorIndex: int32(e.Validator),
			}
		}
		list = append(list, &cmttypes.DuplicateVoteEvidence{
			VoteA: vote(e.Blocks[0]), VoteB: vote(e.Blocks[1]), TotalVotingPower: int64(e.TotalStake), ValidatorPower: int64(e.Stake), Timestamp: e.Time,
		})
	}
	return list
}

// resultsOf has the parameters only if the block changed them, and then all of them.
func resultsOf(g *genesis.Genesis, f *final) (*abcitypes.ResponseFinalizeBlock, error) {
	outcome := f.outcome
	results := &abcitypes.ResponseFinalizeBlock{Events: abci.Events(outcome.Events), AppHash: outcome.Hash}
	for _, r := range outcome.Results {
		results.TxResults = append(results.TxResults, abci.TxResult(r))
	}
	if len(outcome.Validators) > 0 {
		results.ValidatorUpdates = abci.ValidatorUpdates(outcome.Validators)
	}
	if !bytes.Equal(outcome.Params, f.source.Params) {
		params, err := abci.Params(g, outcome.Params)
		if err != nil {
			return nil, err
		}
		results.ConsensusParamUpdates = new(params.ToProto())
	}
	return results, nil
}
