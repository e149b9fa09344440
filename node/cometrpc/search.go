package cometrpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/state/txindex"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
)

const (
	maxQueryLength = 512
	// maxPageBytes bounds a search's page, beyond its first item.
	maxPageBytes = 32 << 20
)

var (
	errNoTxIndex    = errors.New("transaction indexing is disabled")
	errNoBlockIndex = errors.New("block indexing is disabled")
	errLongQuery    = errors.New("maximum query length exceeded")
	errLargePage    = fmt.Errorf("the page has over %d MiB: ask for fewer with per_page", maxPageBytes>>20)
)

func parseQuery(text string) (*query.Query, error) {
	if len(text) > maxQueryLength {
		return nil, errLongQuery
	}
	return query.New(text)
}

func (c *client) Tx(ctx context.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	if c.cfg.NoIndex {
		return nil, errNoTxIndex
	} else if len(hash) == 0 {
		return nil, txindex.ErrorEmptyHash
	}
	place, found, err := c.index.Tx(ctx, hash)
	switch {
	case errors.Is(err, index.ErrBehind):
		return nil, fmt.Errorf("tx (%.64X) not found, but %w", hash, err)
	case err != nil:
		return nil, err
	case !found:
		return nil, fmt.Errorf("tx (%.64X) not found", hash)
	}
	return c.txAt(ctx, place, prove)
}

func (c *client) txAt(ctx context.Context, p index.Place, prove bool) (*ctypes.ResultTx, error) {
	f, err := c.history.get(ctx, p.Height, prove)
	if err != nil {
		return nil, err
	}
	if int64(p.Index) >= int64(len(f.block.Txs)) {
		return nil, fmt.Errorf("the index is damaged: block %d has no transaction %d", p.Height, p.Index)
	}
	// Copies, so that a page does not keep each of its blocks in memory.
	tx, result := cmttypes.Tx(bytes.Clone(f.block.Txs[p.Index])), abci.TxResult(f.outcome.Results[p.Index])
	result.Data = bytes.Clone(result.Data)
	r := &ctypes.ResultTx{Hash: tx.Hash(), Height: int64(p.Height), Index: p.Index, TxResult: *result, Tx: tx}
	if prove {
		r.Proof = cmttypes.TxProof{RootHash: f.block.DataHash, Data: tx, Proof: *f.proofs[p.Index]}
	}
	return r, nil
}

func sizeOfTx(r *ctypes.ResultTx) int { return len(r.Tx) + len(r.Proof.Data) + r.TxResult.Size() }

func (c *client) TxSearch(ctx context.Context, text string, prove bool, page, perPage *int, orderBy string) (*ctypes.ResultTxSearch, error) {
	if c.cfg.NoIndex {
		return nil, errNoTxIndex
	}
	places, total, err := search(ctx, c.index.SearchTxs, text, page, perPage, orderBy, ascending)
	if err != nil {
		return nil, err
	}
	result, size := &ctypes.ResultTxSearch{Txs: []*ctypes.ResultTx{}, TotalCount: total}, 0
	for i, p := range places {
		tx, err := c.txAt(ctx, p, prove)
		if err != nil {
			return nil, err
		}
		if size += sizeOfTx(tx); i > 0 && size > maxPageBytes {
			return nil, errLargePage
		}
		result.Txs = append(result.Txs, tx)
	}
	return result, nil
}

func (c *client) BlockSearch(ctx context.Context, text string, page, perPage *int, orderBy string) (*ctypes.ResultBlockSearch, error) {
	if c.cfg.NoIndex {
		return nil, errNoBlockIndex
	}
	heights, total, err := search(ctx, c.index.SearchBlocks, text, page, perPage, orderBy, descending)
	if err != nil {
		return nil, err
	}
	result, size := &ctypes.ResultBlockSearch{Blocks: []*ctypes.ResultBlock{}, TotalCount: total}, 0
	for i, height := range heights {
		f, err := c.history.at(ctx, height)
		if err != nil {
			return nil, err
		}
		if size += f.source.Size(); i > 0 && size > maxPageBytes {
			return nil, errLargePage
		}
		result.Blocks = append(result.Blocks, &ctypes.ResultBlock{BlockID: f.id, Block: f.block})
	}
	return result, nil
}

// search returns one page of what an index finds, and how many it found.
func search[T any](
	ctx context.Context, find func(context.Context, *query.Query) ([]T, error), text string, page, perPage *int, orderBy string, usual order,
) (some []T, total int, err error) {
	q, err := parseQuery(text)
	if err != nil {
		return nil, 0, err
	}
	o, err := orderOf(orderBy, usual)
	if err != nil {
		return nil, 0, err
	}
	all, err := find(ctx, q)
	if err != nil {
		return nil, 0, err
	}
	some, err = pageOf(arrange(all, o), page, perPage)
	return some, len(all), err
}
