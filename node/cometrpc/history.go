package cometrpc

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmttypes "github.com/cometbft/cometbft/types"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

const (
	cachedBlocks  = 16
	cachedRosters = 4
	// maxReads is how many blocks are read from the store at once.
	maxReads = 4
)

// history reads the chain in CometBFT's types. It keeps the blocks last asked for, as each client
// of a block's transactions needs all of it.
type history struct {
	node *node.Node
	// appVersion is for blocks whose parameters give none.
	appVersion uint64
	blocks     *lru.Cache[consensus.Instance, *final]
	rosters    *lru.Cache[consensus.Instance, []*cmttypes.Validator]
	reading    chan struct{}
}

// A final is a block with what came of it. It is read-only.
type final struct {
	source  *chain.Block
	block   *cmttypes.Block
	id      cmttypes.BlockID
	outcome chain.Outcome
	// proofs lead from each transaction to the data hash. They are nil until they are asked for.
	proofs []*merkle.Proof
}

func newHistory(n *node.Node, appVersion uint64) *history {
	h := &history{node: n, appVersion: appVersion, reading: make(chan struct{}, maxReads)}
	// Only a size below 1 fails.
	h.blocks, _ = lru.New[consensus.Instance, *final](cachedBlocks)
	h.rosters, _ = lru.New[consensus.Instance, []*cmttypes.Validator](cachedRosters)
	return h
}

// span gives the heights of the oldest and latest blocks, which are 0 if the node has none.
func (h *history) span() (oldest, latest consensus.Instance) {
	if oldest, latest = h.node.OldestBlock(), h.node.Height(); latest < oldest {
		return 0, 0
	}
	return oldest, latest
}

// heightOf checks a client's height, for which nil stands for the highest.
func (h *history) heightOf(asked *int64, highest consensus.Instance) (consensus.Instance, error) {
	if asked == nil {
		return highest, nil
	}
	switch height, oldest := consensus.Instance(*asked), h.node.OldestBlock(); {
	case *asked <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", *asked)
	case height > highest:
		return 0, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", height, highest)
	case height < oldest:
		return 0, fmt.Errorf("height %d is not available, lowest height is %d", height, oldest)
	default:
		return height, nil
	}
}

// asked returns the block at a client's height. With none asked for and none yet, it is nil.
func (h *history) asked(ctx context.Context, asked *int64) (*final, error) {
	_, latest := h.span()
	height, err := h.heightOf(asked, latest)
	if err != nil || height == 0 {
		return nil, err
	}
	return h.at(ctx, height)
}

func (h *history) at(ctx context.Context, height consensus.Instance) (*final, error) {
	return h.get(ctx, height, false)
}

// get does all its work in one turn, so that those who wait hold no block.
func (h *history) get(ctx context.Context, height consensus.Instance, proofs bool) (*final, error) {
	if f, ok := h.blocks.Get(height); ok && (!proofs || f.proofs != nil) {
		return f, nil
	}
	select {
	case h.reading <- struct{}{}:
		defer func() { <-h.reading }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	f, ok := h.blocks.Get(height)
	if !ok {
		var err error
		if f, err = h.read(height); err != nil {
			return nil, err
		}
	}
	if proofs && f.proofs == nil {
		f = f.withProofs()
	}
	h.blocks.Add(height, f)
	return f, nil
}

func (h *history) read(height consensus.Instance) (f *final, err error) {
	f = new(final)
	if f.source, err = h.node.Block(height); err != nil {
		return nil, err
	}
	if f.outcome, err = h.node.Outcome(height); err != nil {
		return nil, err
	}
	f.id = blockID(f.source.Hash())
	f.block, err = blockOf(h.node.Genesis(), f.source, h.appVersion)
	return f, err
}

func (f final) withProofs() *final {
	hashes := make([][]byte, len(f.block.Txs))
	for i, tx := range f.block.Txs {
		hashes[i] = tx.Hash()
	}
	_, f.proofs = merkle.ProofsFromByteSlices(hashes)
	return &f
}

// validators are in CometBFT's order: the most power first, and then by address.
func (h *history) validators(height consensus.Instance) ([]*cmttypes.Validator, error) {
	if list, ok := h.rosters.Get(height); ok {
		return list, nil
	}
	members, err := h.members(height)
	if err != nil {
		return nil, err
	}
	list := validatorsOf(members)
	slices.SortFunc(list, byPower)
	h.rosters.Add(height, list)
	return list, nil
}

// members are in the roster's order.
func (h *history) members(height consensus.Instance) (members []keys.Member, err error) {
	for {
		page, err := h.node.Validators(height, keys.Index(len(members)), node.MaxValidatorPage)
		if err != nil {
			return nil, err
		}
		for _, v := range page.Validators {
			members = append(members, keys.Member{Key: v.Key, Stake: v.Stake})
		}
		if len(members) >= page.Count {
			return members, nil
		}
	}
}

func validatorsOf(members []keys.Member) []*cmttypes.Validator {
	list := make([]*cmttypes.Validator, len(members))
	for i, m := range members {
		list[i] = &cmttypes.Validator{Address: abci.Address(m.Key), PubKey: pubKeyOf(m.Key), VotingPower: int64(m.Stake)}
	}
	return list
}

// pubKeyOf also shows the stand-in for a key that the chain cannot hold. Clients fail on a whole
// list if one has no key, and anyone may bond such a one.
func pubKeyOf(key keys.PublicKey) crypto.PubKey {
	if len(key) != ed25519.PubKeySize {
		return nil
	}
	return ed25519.PubKey(key)
}

func byPower(a, b *cmttypes.Validator) int {
	return cmp.Or(cmp.Compare(b.VotingPower, a.VotingPower), bytes.Compare(a.Address, b.Address))
}
