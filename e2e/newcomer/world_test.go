package newcomer

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/gologshim"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

func TestMain(m *testing.M) {
	// libp2p would report each kill as an error.
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	m.Run()
}

const (
	keep     = 20
	interval = 40
)

// A world is a chain of one validator in virtual time, and whoever comes to it.
type world struct {
	t       *testing.T
	genesis *genesis.Genesis
	net     *virtualnet.Network
	source  *server
	closers []func()
}

// A server is a chain on a network, whose answers about snapshots a test can change.
type server struct {
	*chain.Driver
	network *p2p.Network
	change  func(answer []byte) []byte
	chunks  atomic.Int32
	alone   bool // it leads to no other peer
}

// isChunk goes by the length, which no other answer in these tests has.
func isChunk(answer []byte) bool { return len(answer) == 1<<20 }

func (s *server) AnswerSnapshotRequest(request []byte) ([]byte, error) {
	answer, err := s.Driver.AnswerSnapshotRequest(request)
	if isChunk(answer) {
		s.chunks.Add(1)
	}
	if s.change != nil && len(answer) > 0 {
		answer = s.change(slices.Clone(answer))
	}
	return answer, err
}

func inWorld(t *testing.T, test func(*world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		lottery := eligibility.Ideal(1)
		w := &world{t: t, net: virtualnet.New(virtualnet.Config{Link: func(_, _ virtualnet.MachineID) virtualnet.Link {
			return virtualnet.Link{Delay: 10 * time.Millisecond}
		}})}
		w.genesis = must.Get(genesis.New(genesis.Options{
			Lottery: lottery, Validators: []genesis.Validator{{Key: lottery.PublicKey(chaintest.Secret(0)), Stake: 1000}},
			Chain: genesis.Chain{BlockInterval: time.Second, InitialHeight: 5001, RepeatBlocks: 100, RepeatTime: time.Minute},
		}))
		defer func() {
			for _, closer := range slices.Backward(w.closers) {
				closer()
			}
			time.Sleep(time.Hour) // for libp2p's own timers
		}()
		w.source = w.run(chaintest.Secret(0), w.store(t.TempDir()))
		test(w)
	})
}

func (w *world) store(dir string) *kv.App {
	app := must.Get(kv.Open(filepath.Join(dir, "kv.db")))
	w.closers = append(w.closers, func() { _ = app.Close() }) // a test may have closed it
	return app
}

func (w *world) host() (host.Host, *virtualnet.Machine) {
	machine := w.net.NewMachine(10 << 20)
	h := must.Get(machine.NewHost(nil))
	w.closers = append(w.closers, func() {
		machine.Crash(false)
		_ = h.Close()
	})
	return h, machine
}

// serve puts a chain on the network once more, under another identity.
func (w *world) serve(s *server) *server {
	h, _ := w.host()
	cfg := p2p.Config{NetworkID: w.genesis.ID(), Host: h, Archive: s, MaxBlockSize: w.genesis.Chain.MaxBlockSize, Transactions: s.Receive}
	if w.source != nil && s.Driver != w.source.Driver && !s.alone {
		cfg.Static = w.source.network.Addrs()
	}
	s.network = must.Get(p2p.New(cfg))
	w.closers = append(w.closers, func() { must.Do(s.network.Close()) })
	return s
}

// run starts a chain that prunes and makes snapshots.
func (w *world) run(key keys.Secret, app chain.Application) *server {
	cfg := chain.Config{
		Genesis: w.genesis, App: app, Path: filepath.Join(w.t.TempDir(), "blocks.db"), NoSync: true, Journal: engine.NoJournal{},
		KeepBlocks: keep, SnapshotInterval: interval,
	}
	if !key.IsZero() {
		cfg.Voter = engine.NewVoter(w.genesis.Lottery, key)
	}
	d := must.Get(chain.New(w.t.Context(), cfg))
	ctx, stop := context.WithCancel(w.t.Context())
	w.closers = append(w.closers, func() { must.Do(d.Close()) })
	s := w.serve(&server{Driver: d})
	var running sync.WaitGroup
	running.Go(func() {
		if err := d.Run(ctx, s.network); ctx.Err() == nil {
			w.t.Errorf("the chain stopped: %v", err)
		}
	})
	w.closers = append(w.closers, running.Wait, stop)
	return s
}

func (w *world) context() context.Context {
	ctx, cancel := context.WithTimeout(w.t.Context(), time.Hour)
	w.t.Cleanup(cancel)
	return ctx
}

func (w *world) advance(blocks consensus.Instance) {
	must.Do(w.source.WaitFor(w.context(), w.source.Height()+blocks))
}

func (w *world) submit(tx []byte) chain.Receipt { return must.Get(w.source.Submit(w.context(), tx)) }

func (w *world) stake(validator int, stake keys.Stake) {
	w.submit(kv.SetStake(w.genesis.Lottery.PublicKey(chaintest.Secret(validator)), stake, ""))
}

// fill gives the state so many chunks, and lets the blocks that wrote it be pruned.
func (w *world) fill(chunks int) {
	for i := range 2 * chunks {
		w.submit(kv.Set(fmt.Sprint("large", i), strings.Repeat(fmt.Sprint(i%10), 1<<19)))
	}
	w.advance(200)
}

// newcomer describes a node that knows these peers, with a new host.
func (w *world) newcomer(dir string, peers ...*server) (node.Config, *logtest.Buffer) {
	log := new(logtest.Buffer)
	cfg := node.Config{
		Genesis: w.genesis, DataDir: dir, App: w.store(dir), UnsafeNoSync: true, Logger: slog.New(slog.NewTextHandler(log, nil)),
		KeepBlocks: keep, Snapshots: node.Snapshots{Restore: true, Interval: interval},
	}
	cfg.Network.Host, _ = w.host()
	for _, p := range peers {
		cfg.Network.Static = append(cfg.Network.Static, p.network.Addrs()...)
	}
	w.t.Cleanup(func() {
		if w.t.Failed() {
			w.t.Logf("a newcomer's log:\n%s", log)
		}
	})
	return cfg, log
}

func (w *world) start(cfg node.Config) *node.Node {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 3*time.Minute)
	defer cancel()
	n, err := node.Start(ctx, cfg)
	if err != nil {
		w.t.Fatal(err)
	}
	w.closers = append(w.closers, func() {
		if err := n.Close(); err != nil {
			w.t.Error(err)
		}
	})
	return n
}

// follows checks that the node reaches the source's blocks. It would stop if its state differed.
func (w *world) follows(n *node.Node) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 2*time.Minute)
	defer cancel()
	if err := n.WaitFor(ctx, w.source.Height()+3); err != nil {
		w.t.Fatalf("it is at %d: %v", n.Height(), err)
	}
	if err := must.Get(n.Proof(n.Height(), 0)).Verify(w.genesis); err != nil {
		w.t.Errorf("its proof: %v", err)
	}
}
