// Package index keeps CometBFT's transaction and block indexes of a chain. It follows the chain
// from a goroutine of its own, and only reads it. It holds where things are, and no transaction
// or result, so all of it can be made again from the blocks.
package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"

	dbm "github.com/cometbft/cometbft-db"
	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
)

// A Chain is what the index reads of a node.
type Chain interface {
	Height() consensus.Instance
	OldestBlock() consensus.Instance
	WaitFor(context.Context, consensus.Instance) error
	Overview(consensus.Instance) (chain.Overview, error)
	Block(consensus.Instance) (*chain.Block, error)
	Outcome(consensus.Instance) (chain.Outcome, error)
}

// Config is what Open needs.
type Config struct {
	Chain Chain
	// Dir is a folder for the index alone.
	Dir     string
	Network consensus.Hash
	// HashesOnly leaves out all but the blocks' hashes.
	HashesOnly bool
	Logger     *slog.Logger
}

// An Index is safe for concurrent use.
type Index struct {
	cfg Config
	db  dbm.DB
	// searching has a place for each search that may use a processor.
	searching  chan struct{}
	maxMatches int

	ctx      context.Context
	cancel   context.CancelFunc
	follower sync.WaitGroup
	// readers keep the store open.
	readers sync.RWMutex

	mu       sync.Mutex // guards the rest
	progress progress
	changed  chan struct{}
}

// progress is how far the index has come. New blocks go in first, so that a long past to catch
// up on holds up no client who waits for a transaction.
type progress struct {
	// audited tells that no row is left of a block that the chain has since applied otherwise.
	audited bool
	// Each block since the opening is in, up to head. All are, up to complete.
	head, complete consensus.Instance
	// failure is why the last step failed, if it did.
	failure error
}

// ErrClosed ends a wait when the index closes.
var ErrClosed = errors.New("the node has stopped")

// Open starts to follow the chain. It discards an index that is damaged, or is of another
// network, format or kind.
func Open(cfg Config) (*Index, error) {
	db, err := openStore(cfg)
	if errors.Is(err, errForeign) || leveldberrors.IsCorrupted(err) {
		cfg.Logger.Info("making the index again", "reason", err.Error())
		if err = os.RemoveAll(cfg.Dir); err == nil {
			db, err = openStore(cfg)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening the index in %s: %w", cfg.Dir, err)
	}
	x := &Index{cfg: cfg, db: db, searching: make(chan struct{}, searchers()), maxMatches: maxMatches, changed: make(chan struct{})}
	x.progress.head = cfg.Chain.Height()
	x.ctx, x.cancel = context.WithCancel(context.Background())
	x.follower.Go(x.follow)
	return x, nil
}

var errForeign = errors.New("it is of another network, format or kind")

func openStore(cfg Config) (dbm.DB, error) {
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return nil, err
	}
	db, err := dbm.NewGoLevelDB("rows", cfg.Dir)
	if err != nil {
		return nil, err
	}
	want := label(cfg.Network, cfg.HashesOnly)
	got, err := db.Get(labelKey)
	if err == nil && got == nil {
		err = db.SetSync(labelKey, want)
	} else if err == nil && !bytes.Equal(got, want) {
		err = errForeign
	}
	if err != nil {
		_ = db.Close() // the first error is the cause
		return nil, err
	}
	return db, nil
}

// Close ends all waits. Later calls fail.
func (x *Index) Close() error {
	x.cancel()
	x.follower.Wait()
	x.readers.Lock()
	defer x.readers.Unlock()
	return x.db.Close()
}

// read runs f with the store open, and with a context that ends when the index closes.
func (x *Index) read(ctx context.Context, f func(context.Context) error) error {
	x.readers.RLock()
	defer x.readers.RUnlock()
	if x.ctx.Err() != nil {
		return ErrClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(x.ctx, func() { cancel(ErrClosed) })()
	return f(ctx)
}

func (x *Index) state() (progress, <-chan struct{}) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.progress, x.changed
}

func (x *Index) publish(p progress) {
	x.mu.Lock()
	defer x.mu.Unlock()
	close(x.changed)
	x.progress, x.changed = p, make(chan struct{})
}

// Await returns once a block that came after the opening is in.
func (x *Index) Await(ctx context.Context, height consensus.Instance) error {
	_, err := x.await(ctx, func(p progress) bool { return p.head >= height })
	return err
}

func (x *Index) await(ctx context.Context, reached func(progress) bool) (progress, error) {
	for {
		p, changed := x.state()
		if p.audited && reached(p) {
			return p, nil
		}
		select {
		case <-changed:
		case <-x.ctx.Done():
			return p, ErrClosed
		case <-ctx.Done():
			return p, context.Cause(ctx)
		}
	}
}
