package chain

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/blockstore"
	"github.com/tombola-bft/tombola/internal/mempool"
)

// stopGrace lets the application finish a block when the node is told to stop.
const stopGrace = 2 * time.Second

// A Driver runs one node's chain: it decides each height, stores the block and
// applies it. It is safe for concurrent use.
type Driver struct {
	rules
	cfg       Config
	log       *slog.Logger
	store     *blockstore.Store
	schedule  *schedule
	mempool   *mempool.Pool[Receipt]
	journal   *journal
	docket    docket
	intake    intake
	window    window
	seasoning seasoning

	// life ends when the driver stops, and its cause says why. The application is
	// called with it, so that no caller's impatience cuts a call short.
	life    context.Context
	end     context.CancelCauseFunc
	started atomic.Bool
	running sync.Mutex

	tip     atomic.Pointer[tip]
	current atomic.Pointer[height]
	network atomic.Pointer[Network]
	// outage is closed while the application has to be started again.
	outage atomic.Pointer[chan struct{}]
	// signers is State.Signers.
	signers atomic.Bool

	// advancing is held while the tip moves, by a decision or by catching up.
	advancing sync.Mutex
	// turn is held to call the application, and guards the rest. The store and the
	// mempool change only under it, so no waiting transaction is in a stored block.
	turn      gate
	recheck   bool    // State.Recheck
	rechecked bool    // since the last Start or block
	applied   summary // of the last block that the application has

	news []*Block // for Config.Committed, once the turn is over
}

// A tip is the last final block. It never changes.
type tip struct {
	link
	appHash []byte
	commit  consensus.Certificate
	size    int
	// reached is when the node learnt of the block; zero if that was before it started.
	reached time.Time
	// passed ends when there is a later tip.
	passed context.Context
	pass   context.CancelFunc
}

func (d *Driver) setTip(t tip) {
	t.passed, t.pass = context.WithCancel(context.Background())
	if old := d.tip.Swap(&t); old != nil {
		old.pass()
	}
}

// New opens the block store and brings the application up to it. ctx bounds only that.
func New(ctx context.Context, cfg Config) (*Driver, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	store, err := blockstore.Open(blockstore.Options{Path: cfg.Path, Network: cfg.Genesis.ID(), NoSync: cfg.NoSync, TxsOf: txsOfRecord})
	if err != nil {
		return nil, err
	}
	d := &Driver{
		rules: newRules(cfg.Genesis), cfg: cfg, log: cfg.Logger, store: store, schedule: newSchedule(cfg.Genesis, store),
		mempool: mempool.New[Receipt](cfg.Mempool.Txs, cfg.Mempool.Bytes), journal: newJournal(cfg.Journal),
		turn: newGate(), intake: intake{lead: newGate(), asking: newGate()},
	}
	d.seasoning.schedule = d.schedule
	d.life, d.end = context.WithCancelCause(context.Background())
	defer context.AfterFunc(ctx, func() { d.end(ctx.Err()) })()
	if err := d.open(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func txsOfRecord(record []byte) ([]consensus.Hash, error) {
	f, err := decodeRecord(record, consensus.MaxBlockSize)
	if err != nil {
		return nil, err
	}
	return f.txHashes, nil
}

func (d *Driver) open() error {
	t := tip{link: d.firstLink()}
	if last := d.store.Height(); last > 0 {
		// Its validators may be unknown until the replay is done, and so its seed.
		header, commit, err := d.sealed(last)
		if err != nil {
			return err
		}
		t = tip{link: final{Block: &Block{Header: header}}.link(), commit: commit}
	}
	d.setTip(t)
	d.outage.Store(new(make(chan struct{})))
	close(*d.outage.Load())
	if err := d.insist(func() error { return nil }); err != nil {
		return err
	}
	if t.height > 0 {
		f, err := d.load(t.height)
		if err == nil {
			err = d.deriveSeed(&f)
		}
		if err != nil {
			return err
		}
		t.link = f.link()
	}
	t.appHash = d.applied.appHash
	d.setTip(t)
	return nil
}

// Run makes blocks until ctx ends, and then returns its error. Any other error comes
// from the application, the store or the journal. Call it once; afterwards the
// driver serves only what it has stored.
func (d *Driver) Run(ctx context.Context, network Network) error {
	if d.started.Swap(true) {
		return errors.New("the chain has been run before")
	}
	d.running.Lock()
	defer d.running.Unlock()
	d.network.Store(&network)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { d.tendMempool(network) })
	tasks.Go(func() { d.endAfter(ctx) })

	var last *engine.Pool
	for ctx.Err() == nil && d.life.Err() == nil {
		var err error
		if last, err = d.decideNext(ctx, network, last); err != nil {
			d.fail(err)
		}
	}
	d.end(ErrStopped)
	if cause := context.Cause(d.life); ctx.Err() == nil || !errors.Is(cause, ErrStopped) {
		return cause
	}
	return ctx.Err()
}

func (d *Driver) endAfter(ctx context.Context) {
	select {
	case <-d.life.Done():
		return
	case <-ctx.Done():
	}
	select {
	case <-d.life.Done():
	case <-time.After(stopGrace):
		d.end(ErrStopped)
	}
}

// fail stops the driver. The first cause is the one that Run returns.
func (d *Driver) fail(err error) {
	if d.life.Err() == nil {
		d.log.Error("the chain stops", "height", d.tip.Load().height, "error", err)
	}
	d.end(err)
}

// stopped says why the driver has stopped, or returns nil if it has not.
func (d *Driver) stopped() error {
	cause := context.Cause(d.life)
	if cause == nil || errors.Is(cause, ErrStopped) {
		return cause
	}
	// As text, or a network could take the cause for a fault of the peer in hand.
	return fmt.Errorf("%w: %s", ErrStopped, cause.Error())
}

// Close stops the driver and closes the block store. It leaves the application and
// the journal open. Close the network first.
func (d *Driver) Close() error {
	d.end(ErrStopped)
	d.running.Lock()
	defer d.running.Unlock()
	d.turn <- struct{}{}
	defer d.turn.leave()
	return d.store.Close()
}
