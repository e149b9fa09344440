package e2e

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

// A witness notes what peers say as they say it, since they soon prune it. It reads every block
// of the elder, and the last of each peer, whose hash stands for all before it.
type witness struct {
	*cluster
	stop func()

	mu      sync.Mutex
	blocks  []consensus.Hash // from height 1
	holders map[consensus.Hash]consensus.Instance
	values  map[string]string
	samples [honest][]sample
}

type sample struct {
	height       consensus.Instance
	hash         string
	disk, memory float64 // in MB
}

func (c *cluster) witness() *witness {
	ctx, cancel := context.WithCancel(c.t.Context())
	var wg sync.WaitGroup
	w := &witness{cluster: c, holders: map[consensus.Hash]consensus.Instance{}, values: map[string]string{}}
	w.stop = func() {
		cancel()
		wg.Wait()
	}
	c.t.Cleanup(w.stop)
	every := func(period time.Duration, look func() error) {
		wg.Go(func() {
			for tick := time.Tick(period); ctx.Err() == nil; <-tick {
				if err := look(); err != nil && ctx.Err() == nil {
					c.t.Error(err)
					return
				}
			}
		})
	}
	every(50*time.Millisecond, func() error { return w.follow(ctx) })
	for i, m := range c.peers {
		every(200*time.Millisecond, func() error {
			if status, err := m.Status(ctx); err == nil && status.Height > 0 { // it may be dead just now
				w.sample(i, status)
			}
			return nil
		})
	}
	return w
}

func (w *witness) followed() consensus.Instance {
	w.mu.Lock()
	defer w.mu.Unlock()
	return consensus.Instance(len(w.blocks))
}

func (w *witness) follow(ctx context.Context) error {
	status, err := w.peers[elder].Status(ctx)
	for height := w.followed() + 1; err == nil && height <= status.Height; height++ {
		var block client.Block
		if block, err = w.peers[elder].Block(ctx, height); err == nil {
			err = w.note(block)
		}
	}
	return err
}

func (w *witness) note(block client.Block) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if n := len(w.blocks); n > 0 && block.Parent != w.blocks[n-1] {
		return fmt.Errorf("a fork: block %d does not follow the one before", block.Height)
	}
	if block.Evidence > 0 {
		return fmt.Errorf("block %d reports that an honest validator signed twice", block.Height)
	}
	w.blocks = append(w.blocks, block.Hash)
	for _, tx := range block.Txs {
		if first, twice := w.holders[chain.TxHash(tx)]; twice {
			return fmt.Errorf("%.20q is applied at heights %d and %d", tx, first, block.Height)
		}
		w.holders[chain.TxHash(tx)] = block.Height
		if key, value, _ := strings.Cut(string(tx), "="); strings.HasPrefix(key, loadPrefix) {
			w.values[key] = value
		}
	}
	return nil
}

var anonymousMemory = regexp.MustCompile(`RssAnon:\s*(\d+) kB`)

// sample leaves out the resident pages of files, which count as disk.
func (w *witness) sample(i int, status node.Status) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", w.peers[i].pid.Load()))
	found := anonymousMemory.FindSubmatch(text)
	if found == nil {
		return // it has been killed
	}
	s := sample{height: status.Height, hash: status.Hash, memory: must.Get(strconv.ParseFloat(string(found[1]), 64)) * 1024 / 1e6}
	_ = filepath.Walk(w.home(i), func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // files come and go
			s.disk += float64(info.Size()) / 1e6
		}
		return nil
	})
	w.mu.Lock()
	defer w.mu.Unlock()
	w.samples[i] = append(w.samples[i], s)
}

// footprint is a peer's most disk and median memory over a range of heights. Both rise and fall,
// with the store's segments and with garbage collection, so one moment would tell little.
func (w *witness) footprint(i int, from, to consensus.Instance) (disk, memory float64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var memories []float64
	for _, s := range w.samples[i] {
		if from < s.height && s.height <= to {
			disk, memories = max(disk, s.disk), append(memories, s.memory)
		}
	}
	if len(memories) == 0 {
		w.t.Fatalf("node %d was never measured between heights %d and %d", i, from, to)
	}
	slices.Sort(memories)
	return disk, memories[len(memories)/2]
}

// wantLevel holds the last tenth of the run against the second.
func (w *witness) wantLevel(blocks consensus.Instance) {
	tenth := blocks / 10
	for i := range w.peers {
		var disk, memory [10]float64
		for n := range consensus.Instance(10) {
			disk[n], memory[n] = w.footprint(i, n*tenth, (n+1)*tenth)
		}
		for name, sizes := range map[string][10]float64{"disk": disk, "memory": memory} {
			ratio := sizes[9] / sizes[1]
			w.t.Logf("node %d, %s in MB by tenths: %.1f; the last is %.2f times the second", i, name, sizes, ratio)
			if math.Abs(ratio-1) > 0.2 {
				w.t.Errorf("node %d: %s went from %.1f MB to %.1f", i, name, sizes[1], sizes[9])
			}
		}
	}
}

// audit ends the watch. The load must have stopped.
func (w *witness) audit(last consensus.Instance, acknowledged map[consensus.Hash]client.Receipt) {
	t := w.t
	var highest consensus.Instance
	for i := range w.peers {
		// One that has just started holds its first vote until it has heard from a peer.
		status := w.until(i, "voting at the end", func(s node.Status) bool { return s.Height > last && s.MempoolTxs == 0 && s.Voting })
		w.sample(i, status)
	}
	w.stop()
	for i, samples := range w.samples {
		highest = max(highest, samples[len(samples)-1].height)
		w.reach(i, highest)
	}
	w.reach(elder, highest)
	if err := w.follow(t.Context()); err != nil {
		t.Fatal(err)
	}
	for i, samples := range w.samples {
		for _, s := range samples {
			if want := w.blocks[s.height-1].String(); s.hash != want {
				t.Fatalf("a fork at height %d: node %d had %s, and node %d %s", s.height, i, s.hash, elder, want)
			}
		}
	}
	for tx, receipt := range acknowledged {
		if height := w.holders[tx]; height == 0 || height != receipt.Height || w.blocks[height-1] != receipt.Hash {
			t.Fatalf("%s was acknowledged at height %d, and is at %d", tx, receipt.Height, height)
		}
	}
	if len(acknowledged) < int(last)/4 {
		t.Errorf("only %d transactions were acknowledged in %d blocks", len(acknowledged), last)
	}
	for i, m := range w.peers {
		for key, want := range w.values {
			if answer, err := m.Query(t.Context(), chain.Query{Data: []byte(key)}); err != nil || string(answer.Value) != want {
				t.Fatalf("node %d has %.12q for %s, and the blocks say %.12q: %v", i, answer.Value, key, want, err)
			}
		}
	}
}

const loadPrefix = "load/"

// rewrite has 8 clients write 1 kB values to 128 keys until it is stopped. Each sends a transaction
// again, to the next peer, until one acknowledges it, so none is left in doubt.
func (c *cluster) rewrite() (stop func() map[consensus.Hash]client.Receipt) {
	stopping, cancel := context.WithCancel(c.t.Context())
	var (
		wg       sync.WaitGroup
		mu       sync.Mutex
		receipts = map[consensus.Hash]client.Receipt{}
	)
	for sender := range 8 {
		wg.Go(func() {
			pace := time.Tick(10 * time.Millisecond)
			for serial, turn, pending := 0, sender, false; c.t.Context().Err() == nil && (pending || stopping.Err() == nil); turn++ {
				tx := fmt.Appendf(nil, "%s%d/%d=%-1000d.", loadPrefix, sender, serial%16, serial)
				receipt, err := c.peers[turn%honest].Submit(c.t.Context(), tx, time.Second)
				if refused, ok := err.(*client.Error); ok && refused.Receipt != nil { //nolint:errorlint // the client does not wrap it
					receipt, err = *refused.Receipt, nil
				}
				if pending = err != nil; !pending {
					mu.Lock()
					receipts[chain.TxHash(tx)] = receipt
					mu.Unlock()
					serial++
				}
				<-pace
			}
		})
	}
	return func() map[consensus.Hash]client.Receipt {
		cancel()
		done := make(chan struct{})
		go func() {
			wg.Wait()
			close(done)
		}()
		select {
		case <-done:
		case <-time.After(patience):
			c.t.Fatal("a transaction is never acknowledged")
		}
		return receipts
	}
}
