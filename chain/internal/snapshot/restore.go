package snapshot

import (
	"bufio"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/durable"
)

const (
	// askTime is how long peers have to list their snapshots, and askPause the time between rounds.
	askTime  = 2 * time.Second
	askPause = time.Second
	// replayAfter is how long a node looks for a snapshot among peers that have every block.
	replayAfter = 15 * time.Second
	// gatherTime is how long it waits for a second peer's offers.
	gatherTime = 3 * time.Second
)

// RestoreConfig describes a start from a snapshot.
type RestoreConfig struct {
	Rules validity.Rules
	App   app.Snapshotter
	// Path is the block store's. Dir holds what has been fetched, until all is done.
	Path, Dir string
	NoSync    bool
	Trust     light.Trust
	// HaltHeight is that of chain.Config. No snapshot above it is taken.
	HaltHeight consensus.Instance
	Network    engine.SnapshotNetwork
	Logger     *slog.Logger
}

type restorer struct {
	RestoreConfig
	// liars are the peers that offered a false snapshot, and failures counts the others' vain offers.
	liars    map[string]bool
	failures map[string]int
}

// An ownError is the node's own trouble, which no other peer would end.
type ownError struct{ error }

func (e ownError) Unwrap() error { return e.error }

func own(err error) error {
	if err == nil {
		return nil
	}
	return ownError{err}
}

// Restore brings the application and an empty block store to a peer's snapshot. It does nothing
// if there is none and peers have every block. The store is replaced last, so after a crash it
// is still empty.
func Restore(ctx context.Context, cfg RestoreConfig) error {
	if _, err := light.NewVerifierFrom(cfg.Rules.Genesis, cfg.Trust); err != nil {
		return err
	}
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return err
	}
	r := &restorer{cfg, map[string]bool{}, map[string]int{}}
	var firstAnswer time.Time
	notice := rate.Sometimes{Interval: 30 * time.Second}
	for {
		listings := r.ask(ctx)
		if firstAnswer.IsZero() && len(listings) > 0 {
			firstAnswer = time.Now()
		}
		best, peers := r.choose(listings)
		switch {
		case len(peers) > 0 && (len(listings) > 1 || time.Since(firstAnswer) >= gatherTime):
			err := r.tryUnlessOutdone(ctx, best, peers)
			if err == nil {
				return os.RemoveAll(cfg.Dir)
			}
			// Only the offer of a peer that the operator chose can end it. Anyone can offer one that
			// is old, fills the disk or upsets the application.
			if ctx.Err() != nil || peers[0].Named && (errors.As(err, new(ownError)) || errors.Is(err, light.ErrTrustExpired)) {
				return cmp.Or(ctx.Err(), fmt.Errorf("restoring the snapshot of height %d: %w", best.height, err))
			}
			cfg.Logger.Warn("giving up a snapshot", "height", best.height, "error", err)
			if !peers[0].Named {
				_ = os.Remove(r.dataOf(best)) // it may never have been begun
			}
			for _, p := range peers {
				r.liars[p.ID], r.failures[p.ID] = errors.Is(err, app.ErrFalseSnapshot), r.failures[p.ID]+1
			}
		case len(peers) == 0 && len(listings) > 0 && time.Since(firstAnswer) >= replayAfter && r.nonePruned(listings) && len(r.begun()) == 0:
			cfg.Logger.Warn("no peer offers a snapshot, so this node starts from the first block")
			return os.RemoveAll(cfg.Dir)
		case len(peers) == 0:
			notice.Do(func() { cfg.Logger.Info("looking for a snapshot", "peers", len(listings)) })
		}
		pause := askPause
		if len(listings) == 0 {
			pause /= 10 // asking nobody costs nothing
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// nonePruned goes by the named peers, if any has answered.
func (r *restorer) nonePruned(listings map[engine.SnapshotPeer]listing) bool {
	pruned, anyNamed := map[bool]bool{}, false
	for p, l := range listings {
		pruned[p.Named], anyNamed = pruned[p.Named] || l.oldest > r.Rules.Genesis.FirstHeight(), anyNamed || p.Named
	}
	return !pruned[anyNamed]
}

var errOutdone = errors.New("a peer that the operator named offers one")

// tryUnlessOutdone gives a stranger's snapshot up for a better peer's. It could be dripped for ever.
func (r *restorer) tryUnlessOutdone(ctx context.Context, o offer, holders []engine.SnapshotPeer) error {
	if holders[0].Named {
		return r.try(ctx, o, holders)
	}
	ctx, stop := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for ticks := time.Tick(5 * askPause); ; {
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
			if best, peers := r.choose(r.ask(ctx)); len(peers) > 0 && peers[0].Named && best != o {
				stop(errOutdone)
			}
		}
	})
	err := r.try(ctx, o, holders)
	stop(nil)
	if watcher.Wait(); err != nil && errors.Is(context.Cause(ctx), errOutdone) {
		return errOutdone
	}
	return err
}

// begunFile lists the snapshots that the application has been given. It may hold part of one,
// and so cannot start from the genesis.
const begunFile = "begun"

// maxBegun is how many of them the file remembers.
const maxBegun = 64

func (r *restorer) begun() []string {
	text, _ := os.ReadFile(filepath.Join(r.Dir, begunFile)) // with no file there are none
	return strings.Fields(string(text))
}

func (r *restorer) noteBegun(o offer) error {
	all := append(r.begun(), o.manifest.String())
	return durable.Replace(filepath.Join(r.Dir, begunFile), []byte(strings.Join(all[max(len(all)-maxBegun, 0):], "\n")), 0o600)
}

// ask counts a peer that answers nothing, as one that is itself restoring does, as one with no snapshot.
func (r *restorer) ask(ctx context.Context) map[engine.SnapshotPeer]listing {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	var mu sync.Mutex // guards listings
	listings := map[engine.SnapshotPeer]listing{}
	var asking sync.WaitGroup
	for _, p := range r.Network.SnapshotPeers() {
		if r.liars[p.ID] {
			continue
		}
		asking.Go(func() {
			r.Network.AskForSnapshot(ctx, []string{p.ID}, request{kind: askListing}.encode(), maxListing, func(_ string, answer []byte) error {
				l, err := decodeListing(answer)
				if err != nil {
					l = listing{}
				}
				mu.Lock()
				defer mu.Unlock()
				listings[p] = l
				return nil
			})
		})
	}
	asking.Wait()
	return listings
}

// choose puts last a snapshot that the application has twice failed to get through, which may
// be what crashes it. It prefers the offers of peers that have failed least, then of those that the operator chose,
// then one that is partly fetched, and then the latest. It returns who offers it, the best first.
func (r *restorer) choose(listings map[engine.SnapshotPeer]listing) (best offer, peers []engine.SnapshotPeer) {
	holders := map[offer][]engine.SnapshotPeer{}
	for p, l := range listings {
		for _, o := range l.offers {
			if o.height >= r.Rules.Genesis.FirstHeight() && (r.HaltHeight == 0 || o.height <= r.HaltHeight) && !slices.Contains(holders[o], p) {
				holders[o] = append(holders[o], p)
			}
		}
	}
	rank := func(yes bool) int { return map[bool]int{true: -1}[yes] }
	better := func(a, b engine.SnapshotPeer) int {
		// Ids are free, so a named peer must fail often before strangers come first.
		return cmp.Compare(r.failures[a.ID]+4*rank(a.Named), r.failures[b.ID]+4*rank(b.Named))
	}
	isBegun := func(o offer) int {
		_, err := os.Stat(r.dataOf(o))
		return rank(err == nil)
	}
	tries := map[string]int{}
	for _, manifest := range r.begun() {
		tries[manifest]++
	}
	crashes := func(o offer) int { return tries[o.manifest.String()] / 2 }
	for o, list := range holders {
		slices.SortFunc(list, better)
		if peers == nil || cmp.Or(cmp.Compare(crashes(o), crashes(best)), better(list[0], peers[0]), cmp.Compare(isBegun(o), isBegun(best)), cmp.Compare(min(len(peers), 2), min(len(list), 2)),
			cmp.Compare(best.height, o.height), cmp.Compare(len(peers), len(list))) < 0 {
			best, peers = o, list
		}
	}
	return best, peers
}

func (r *restorer) dataOf(o offer) string { return filepath.Join(r.Dir, "data-"+o.manifest.String()) }

func (r *restorer) try(ctx context.Context, o offer, holders []engine.SnapshotPeer) (err error) {
	var h *history
	peers := make([]string, len(holders))
	for i, p := range holders {
		peers[i] = p.ID
	}
	for _, p := range peers {
		if h, err = r.fetchHistory(ctx, p, o.height); err == nil || errors.As(err, new(ownError)) {
			break
		}
	}
	if err != nil {
		return err
	}
	m, err := r.fetchManifest(ctx, o, peers)
	if err != nil {
		return err
	}
	file, err := r.openData(o)
	if err != nil {
		return own(err)
	}
	defer func() { _ = file.Close() }() // its chunks are checked again before any use
	if err := r.fetchChunks(ctx, m, peers, file); err != nil {
		return err
	}
	if err := r.noteBegun(o); err != nil {
		return own(err)
	}
	final := app.State{Height: o.height, Hash: h.next.AppHash}
	if err := r.App.Restore(ctx, r.Rules.Genesis, final, bufio.NewReaderSize(io.NewSectionReader(file, 0, m.size), chunkSize)); errors.Is(err, app.ErrFalseSnapshot) {
		return err
	} else if err != nil {
		return own(fmt.Errorf("the application: %w", err))
	}
	if err := r.replaceStore(ctx, h); err != nil {
		return own(err)
	}
	r.Logger.Info("restored a snapshot", "height", o.height, "bytes", m.size, "app_hash", hex.EncodeToString(final.Hash))
	return nil
}

// openData removes what was fetched of any other.
func (r *restorer) openData(o offer) (*os.File, error) {
	entries, err := os.ReadDir(r.Dir)
	for _, entry := range entries {
		if path := filepath.Join(r.Dir, entry.Name()); strings.HasPrefix(entry.Name(), "data-") && path != r.dataOf(o) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	if err != nil {
		return nil, err
	}
	return os.OpenFile(r.dataOf(o), os.O_RDWR|os.O_CREATE, 0o600)
}

func (r *restorer) replaceStore(ctx context.Context, h *history) error {
	path := filepath.Join(r.Dir, "blocks.db")
	if err := os.RemoveAll(path); err != nil {
		return err
	}
	l, err := ledger.Open(ledger.Options{Rules: r.Rules, Path: path, NoSync: true})
	if err != nil {
		return err
	}
	if err = errors.Join(h.store(ctx, l), l.Close()); err == nil && !r.NoSync {
		err = syncFile(path)
	}
	if err == nil {
		err = os.Rename(path, r.Path)
	}
	if err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(r.Path))
}

func syncFile(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
