package index

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"runtime"
	"slices"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// maxMatches is over all of a search's conditions. The indexers hold each in memory.
	maxMatches = 250_000
	searchTime = 10 * time.Second
)

var (
	errTooMany = fmt.Errorf("the search's conditions match over %d events: narrow it, as with a range of heights", maxMatches)
	errTooSlow = fmt.Errorf("the search took over %s: narrow it, or try again", searchTime)
)

// searchers leaves half of the processors to consensus.
func searchers() int { return max(runtime.GOMAXPROCS(0)/2, 1) }

// SearchTxs returns the places of the transactions that match, in the chain's order.
func (x *Index) SearchTxs(ctx context.Context, q *query.Query) (places []Place, err error) {
	for _, c := range q.Syntax() {
		if c.Tag == cmttypes.TxHashKey {
			return x.searchByHash(ctx, c.Arg.Value())
		}
	}
	err = x.search(ctx, txEventTable, func(ctx context.Context, store dbm.DB, held func(int64) bool) error {
		indexer := txkv.NewTxIndex(placeStore{store})
		indexer.SetLogger(log.NewNopLogger())
		results, err := indexer.Search(ctx, q)
		for _, r := range results {
			if held(r.Height) {
				places = append(places, Place{consensus.Instance(r.Height), r.Index})
			}
		}
		return err
	})
	slices.SortFunc(places, func(a, b Place) int { return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Index, b.Index)) })
	return places, err
}

// searchByHash passes over any other condition, as CometBFT does.
func (x *Index) searchByHash(ctx context.Context, text string) ([]Place, error) {
	hash, err := hex.DecodeString(text)
	if err != nil {
		return nil, fmt.Errorf("error during searching for a hash in the query: %w", err)
	}
	p, found, err := x.Tx(ctx, hash)
	if !found {
		return nil, err
	}
	return []Place{p}, err
}

// SearchBlocks returns the heights of the blocks that match, the lowest first.
func (x *Index) SearchBlocks(ctx context.Context, q *query.Query) (heights []consensus.Instance, err error) {
	err = x.search(ctx, blockEventTable, func(ctx context.Context, store dbm.DB, held func(int64) bool) error {
		indexer := blockkv.New(store)
		indexer.SetLogger(log.NewNopLogger())
		results, err := indexer.Search(ctx, q)
		for _, height := range results {
			if held(height) {
				heights = append(heights, consensus.Instance(height))
			}
		}
		return err
	})
	return heights, err
}

// A scan runs an indexer on a table, and keeps what is at the heights that are held.
type scan func(ctx context.Context, store dbm.DB, held func(height int64) bool) error

func (x *Index) search(ctx context.Context, table byte, run scan) error {
	return x.read(ctx, func(ctx context.Context) error { return x.withinLimits(ctx, table, run) })
}

// withinLimits fails if it cuts a scan short, since an indexer then returns a part as if it were all.
func (x *Index) withinLimits(ctx context.Context, table byte, run scan) (err error) {
	last, err := x.settle(ctx, x.cfg.Chain.Height())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, searchTime, errTooSlow)
	defer cancel()
	select {
	case x.searching <- struct{}{}:
		defer func() { <-x.searching }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() {
		if cause := recover(); cause != nil { // the indexers' way to tell that the store has failed
			err = fmt.Errorf("reading the index: %v", cause)
		}
	}()
	store := &boundedStore{DB: dbm.NewPrefixDB(x.db, []byte{table}), most: x.maxMatches}
	store.ctx, store.stop = context.WithCancelCause(ctx)
	defer store.stop(nil)
	err = run(store.ctx, store, func(height int64) bool {
		return consensus.Instance(height) >= x.cfg.Chain.OldestBlock() && consensus.Instance(height) <= last
	})
	return cmp.Or(context.Cause(store.ctx), err)
}

// A boundedStore ends its iterators with the search, as the indexers look at their context only
// after a match.
type boundedStore struct {
	dbm.DB
	ctx           context.Context
	stop          context.CancelCauseFunc
	matches, most int
}

func (s *boundedStore) Iterator(start, end []byte) (dbm.Iterator, error) {
	it, err := s.DB.Iterator(start, end)
	return boundedIterator{it, s}, err
}

type boundedIterator struct {
	dbm.Iterator
	store *boundedStore
}

func (it boundedIterator) Valid() bool { return it.store.ctx.Err() == nil && it.Iterator.Valid() }

// Value is read only of a row that matches.
func (it boundedIterator) Value() []byte {
	if it.store.matches++; it.store.matches > it.store.most {
		it.store.stop(errTooMany)
	}
	return it.Iterator.Value()
}

// A placeStore answers the indexer's request for a row's result with the place that the row names.
type placeStore struct{ dbm.DB }

func (placeStore) Get(place []byte) ([]byte, error) {
	p, err := placeAtEnd(place)
	if err != nil {
		return nil, err
	}
	return (&abcitypes.TxResult{Height: int64(p.Height), Index: p.Index}).Marshal()
}
