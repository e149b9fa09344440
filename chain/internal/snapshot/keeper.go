package snapshot

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/durable"
)

const (
	// leastKept snapshots stay. An older one does while it is being fetched, up to maxKept.
	leastKept  = 2
	servedTime = 2 * time.Minute

	dataFile     = "data"
	manifestFile = "manifest"
	// unfinished is the folder of a snapshot that is being written.
	unfinished = "unfinished"
)

// Config assembles a Keeper.
type Config struct {
	// Dir and App may be empty if Interval is 0. The keeper then only tells peers that it has none.
	Dir      string
	App      app.Snapshotter
	Interval consensus.Instance
	Rules    validity.Rules
	Ledger   *ledger.Ledger
	Life     *lifecycle.Life
	Logger   *slog.Logger
}

// A Keeper makes a node's snapshots, and answers peers from them. It is safe for concurrent use.
type Keeper struct {
	cfg    Config
	writer sync.WaitGroup

	mu     sync.Mutex // guards the rest, and is held around no call
	kept   []*kept    // the oldest first
	making consensus.Instance
}

type kept struct {
	manifest
	id     offer
	served time.Time
}

// Open finds the snapshots of an earlier run, and removes any that is of no use.
func Open(cfg Config) (*Keeper, error) {
	k := &Keeper{cfg: cfg}
	if cfg.Dir == "" {
		return k, nil
	}
	entries, err := os.ReadDir(cfg.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		height, notOurs := strconv.ParseUint(entry.Name(), 10, 64)
		if notOurs != nil && entry.Name() != unfinished {
			continue
		}
		dir := filepath.Join(cfg.Dir, entry.Name())
		data, readErr := os.ReadFile(filepath.Join(dir, manifestFile))
		m, err := decodeManifest(data)
		if readErr == nil && err == nil && cfg.Interval > 0 && uint64(m.height) == height && m.height+1 >= cfg.Ledger.Oldest() && m.height <= cfg.Ledger.Stored() {
			k.kept = append(k.kept, &kept{manifest: m, id: m.offer()})
		} else if err := os.RemoveAll(dir); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(k.kept, func(a, b *kept) int { return cmp.Compare(a.height, b.height) })
	return k, k.trim()
}

func (k *Keeper) dirOf(height consensus.Instance) string {
	return filepath.Join(k.cfg.Dir, fmt.Sprint(height))
}

// Wait returns when no snapshot is being written. End the life first.
func (k *Keeper) Wait() { k.writer.Wait() }

// Started removes the snapshots above the application's height, whose state it may have
// corrected since. They are made again as the blocks are applied.
func (k *Keeper) Started(height consensus.Instance) (err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for len(k.kept) > 0 && k.kept[len(k.kept)-1].height > height {
		err = errors.Join(err, os.RemoveAll(k.dirOf(k.kept[len(k.kept)-1].height)))
		k.kept = k.kept[:len(k.kept)-1]
	}
	return err
}

// Committed starts a snapshot if one is due, unless the last is still being written.
func (k *Keeper) Committed(height consensus.Instance) {
	if k.cfg.Interval == 0 || height%k.cfg.Interval != 0 || !k.begin(height) {
		return
	}
	ctx := k.cfg.Life.Context()
	write, err := k.cfg.App.Snapshot(ctx, height)
	k.writer.Go(func() {
		began := time.Now()
		var m manifest
		if err == nil {
			m, err = k.write(ctx, height, write)
		}
		k.mu.Lock()
		if k.making = 0; err == nil {
			k.kept = append(k.kept, &kept{manifest: m, id: m.offer()})
		}
		k.mu.Unlock()
		if err = cmp.Or(err, k.trim()); err == nil {
			k.cfg.Logger.Info("made a snapshot", "height", height, "bytes", m.size, "took", time.Since(began).Round(time.Millisecond))
		} else if ctx.Err() == nil {
			k.cfg.Logger.Warn("a snapshot failed", "height", height, "error", err)
		}
	})
}

func (k *Keeper) begin(height consensus.Instance) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.making != 0 || len(k.kept) > 0 && k.kept[len(k.kept)-1].height >= height {
		return false
	}
	k.making = height
	return true
}

// RetainFrom is the height after the oldest snapshot.
func (k *Keeper) RetainFrom() consensus.Instance {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case len(k.kept) > 0:
		return k.kept[0].height + 1
	case k.making != 0:
		return k.making + 1
	}
	return math.MaxInt64
}

func (k *Keeper) trim() (err error) {
	k.mu.Lock()
	var old []*kept
	for len(k.kept) > maxKept || len(k.kept) > leastKept && time.Since(k.kept[0].served) > servedTime {
		old, k.kept = append(old, k.kept[0]), k.kept[1:]
	}
	k.mu.Unlock()
	for _, s := range old {
		err = errors.Join(err, os.RemoveAll(k.dirOf(s.height)))
	}
	return err
}

// write calls the application's function come what may, since that holds its state until then.
func (k *Keeper) write(ctx context.Context, height consensus.Instance, write func(context.Context, io.Writer) error) (manifest, error) {
	dir := filepath.Join(k.cfg.Dir, unfinished)
	defer func() { _ = os.RemoveAll(dir) }() // Open tries again
	out := &chunker{ctx: ctx, manifest: manifest{height: height}}
	if out.err = os.MkdirAll(dir, 0o700); out.err == nil {
		out.file, out.err = os.Create(filepath.Join(dir, dataFile))
	}
	err := cmp.Or(write(ctx, out), out.flush())
	if out.file != nil {
		err = cmp.Or(err, out.file.Sync(), out.file.Close())
	}
	if err == nil {
		err = durable.Replace(filepath.Join(dir, manifestFile), out.encode(), 0o600)
	}
	if err == nil {
		err = os.Rename(dir, k.dirOf(height))
	}
	return out.manifest, err
}

// A chunker writes a file, and its manifest as it goes.
type chunker struct {
	ctx context.Context
	manifest
	file    *os.File
	pending []byte
	err     error
}

func (c *chunker) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0 && c.err == nil; {
		n := min(len(rest), chunkSize-len(c.pending))
		if c.pending, rest = append(c.pending, rest[:n]...), rest[n:]; len(c.pending) == chunkSize {
			c.err = c.flush()
		}
	}
	if c.err != nil {
		return 0, c.err
	}
	return len(data), nil
}

func (c *chunker) flush() error {
	if err := cmp.Or(c.err, c.ctx.Err()); err != nil || len(c.pending) == 0 {
		return err
	}
	if len(c.chunks) == maxChunks {
		return fmt.Errorf("it is over the limit of %d chunks", maxChunks)
	}
	_, err := c.file.Write(c.pending)
	c.chunks, c.size, c.pending = append(c.chunks, sha256.Sum256(c.pending)), c.size+int64(len(c.pending)), c.pending[:0]
	return err
}
