package newcomer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

func numberFrom(variable string, usual int) int {
	if text := os.Getenv(variable); text != "" {
		return must.Get(strconv.Atoi(text))
	}
	return usual
}

// A writer's blocks set random keys of a bounded set, each key once before any twice.
type writer struct {
	*kv.App
	keys, writes int
	done         atomic.Int64
}

func (w *writer) Build(context.Context, *chain.Block, int) (txs [][]byte, err error) {
	for i := int(w.done.Load()); i < w.writes && len(txs) < 1000; i++ {
		key := i
		if i >= w.keys {
			key = rand.IntN(w.keys)
		}
		txs = append(txs, fmt.Appendf(nil, "key%013d=%032d", key, i))
	}
	if len(txs) == 0 {
		time.Sleep(200 * time.Millisecond) // so that the chain takes little from the newcomers
	}
	return txs, nil
}

func (w *writer) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	w.done.Add(int64(len(b.Txs)))
	return w.App.Apply(ctx, b)
}

// Snapshot makes only that of the whole state.
func (w *writer) Snapshot(ctx context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	if int(w.done.Load()) < w.writes {
		return nil, errors.New("not yet")
	}
	return w.App.Snapshot(ctx, height)
}

// TestJoiningALargeState times real processes on loopback: one that starts from a snapshot, with
// a liar, a silent peer and a kill in its way, and one that applies every block.
func TestJoiningALargeState(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("set TOMBOLA_LONG=1")
	}
	dir := t.TempDir()
	program := filepath.Join(dir, "peer")
	must.Get(exec.Command("go", "build", "-o", program, "../../cmd/peer").Output())
	app := &writer{App: must.Get(kv.Open(filepath.Join(dir, "kv.db"))), keys: numberFrom("TOMBOLA_KEYS", 2_000_000), writes: numberFrom("TOMBOLA_WRITES", 20_000_000)}
	defer func() { must.Do(app.Close()) }()
	g := must.Get(genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, chaintest.Secret(0)), Chain: genesis.Chain{RepeatTime: 10 * time.Second}}))
	blocks := consensus.Instance((app.writes + 999) / 1000)
	d := must.Get(chain.New(t.Context(), chain.Config{
		Genesis: g, App: app, Voter: engine.NewVoter(g.Lottery, chaintest.Secret(0)), Journal: engine.NoJournal{},
		Path: filepath.Join(dir, "blocks.db"), NoSync: true, SnapshotInterval: blocks,
	}))
	defer func() { must.Do(d.Close()) }()
	changes := []func([]byte){nil, nil, func(chunk []byte) { chunk[0] ^= 1 }, func([]byte) { time.Sleep(6 * time.Second) }}
	var servers []*server
	var addresses []string
	for _, change := range changes {
		s := &server{Driver: d, change: func(answer []byte) []byte {
			if change != nil && isChunk(answer) {
				change(answer)
			}
			return answer
		}}
		s.network = must.Get(p2p.New(p2p.Config{
			NetworkID: g.ID(), Identity: keys.Generate(), Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
			Archive: s, MaxBlockSize: g.Chain.MaxBlockSize, Transactions: d.Receive, NoDiscovery: true, Allow: []peer.ID{p2p.PeerID(chaintest.Secret(9))},
		}))
		defer func() { must.Do(s.network.Close()) }()
		servers, addresses = append(servers, s), append(addresses, s.network.Addrs()[0].String())
	}
	go func() { _ = d.Run(t.Context(), servers[0].network) }() // Close ends it
	must.Do(d.WaitFor(t.Context(), blocks+3))
	for made := filepath.Join(dir, "snapshots", fmt.Sprint(blocks)); ; time.Sleep(100 * time.Millisecond) {
		if _, err := os.Stat(made); err == nil || d.Height() > blocks+3000 {
			must.Do(err)
			break
		}
	}

	// run starts a newcomer, and kills it once it has come far enough.
	run := func(name string, restore bool, enough func(api *client.Client) bool) (time.Duration, int64) {
		h := home.Dir(filepath.Join(dir, name))
		if _, err := os.Stat(string(h)); err != nil {
			must.Do(os.MkdirAll(filepath.Join(string(h), "keys"), 0o700))
			must.Do(errors.Join(keys.Save(filepath.Join(string(h), "keys", "node.key"), chaintest.Secret(9)), g.Save(h.GenesisFile()), os.WriteFile(h.ConfigFile(), nil, 0o600)))
		}
		listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
		must.Do(listener.Close())
		cmd := exec.CommandContext(t.Context(), program, "start", "--home", string(h), "--p2p.listen", "/ip4/127.0.0.1/tcp/0", "--p2p.discovery=false",
			"--p2p.static", strings.Join(addresses, ","), "--api.listen", listener.Addr().String(), fmt.Sprint("--snapshots.restore=", restore))
		cmd.Stderr = t.Output()
		api, began := must.Get(client.New(listener.Addr().String(), "")).With(client.Options{RetryFor: -1}), time.Now()
		for must.Do(cmd.Start()); !enough(api); time.Sleep(50 * time.Millisecond) {
			if time.Since(began) > 30*time.Minute {
				t.Fatalf("%s never got there", name)
			}
		}
		took := time.Since(began)
		// The kernel's own peak would count this process, from which that one was forked.
		status := must.Get(os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)))
		peak := must.Get(strconv.ParseInt(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64))
		must.Do(cmd.Process.Kill())
		_ = cmd.Wait() // it was killed
		return took, peak >> 10
	}
	caughtUp := func(api *client.Client) bool {
		s, err := api.Status(t.Context())
		return err == nil && s.Height > blocks
	}
	size := must.Get(os.Stat(filepath.Join(dir, "snapshots", fmt.Sprint(blocks), "data"))).Size()
	first, _ := run("joiner", true, func(*client.Client) bool { return int64(fetched(filepath.Join(dir, "joiner", "data")))<<20 >= size/2 })
	second, memory := run("joiner", true, caughtUp)
	replay, _ := run("replayer", false, caughtUp)
	t.Logf("%d keys in %d MB, %d writes: joined in %s + %s, in %d MB; replay took %s", app.keys, size>>20, app.writes, first, second, memory, replay)
	if replay < 10*(first+second) || memory > 512 {
		t.Error("that is not ten times as fast in 512 MB")
	}
}
