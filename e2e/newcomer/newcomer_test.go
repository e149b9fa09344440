package newcomer

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

func TestItJoinsAPrunedChainAndVotesByTheSameRules(t *testing.T) {
	inWorld(t, func(w *world) {
		w.stake(2, 1) // a change of validators of which only the handover stays
		w.advance(1200)
		w.fill(1)
		w.advance(interval - w.source.Height()%interval - 3)
		recent := w.submit(kv.Set("a", "1"))
		w.advance(interval - w.source.Height()%interval - 1)
		w.stake(1, 400) // in the snapshot's own block, so that it is yet to take effect
		at := w.source.Height()
		w.advance(4)

		dir := w.t.TempDir()
		cfg, _ := w.newcomer(dir, w.source)
		cfg.Key = chaintest.Secret(1)
		n := w.start(cfg)
		if at%interval != 0 || n.OldestBlock() != at+1 || w.source.Oldest() < at-200 {
			w.t.Fatalf("it starts at %d, and the source, at %d, has blocks from %d", n.OldestBlock(), at, w.source.Oldest())
		}
		w.follows(n)
		_, err := n.Submit(w.context(), kv.Set("a", "1"))
		if pruned, ok := errors.AsType[*chain.PrunedError](err); !ok || pruned.Height != recent.Height {
			w.t.Errorf("a retry of what came before the snapshot: %v", err)
		}
		if _, err := n.Block(at); !errors.Is(err, chain.ErrPruned) {
			w.t.Errorf("the snapshot's block: %v", err)
		}
		// From here on the chain needs its votes.
		w.stake(1, 2000)
		must.Do(errors.Join(n.Close(), cfg.App.(*kv.App).Close()))
		cfg, _ = w.newcomer(dir, w.source)
		cfg.Key = chaintest.Secret(1)
		n = w.start(cfg)
		w.advance(3 * interval)

		// It can start another in turn.
		cfg, _ = w.newcomer(w.t.TempDir())
		cfg.Network.Static, cfg.Network.NoDiscovery = n.Addrs(), true
		second := w.start(cfg)
		if w.follows(second); string(must.Get(second.Query(w.context(), chain.Query{Data: []byte("a")})).Value) != "1" {
			w.t.Error("the second lacks the state")
		}
	})
}

// fetched counts the chunks that a newcomer has on disk.
func fetched(dir string) (count int) {
	for _, path := range must.Get(filepath.Glob(filepath.Join(dir, "restore", "data-*"))) {
		file := must.Get(os.Open(path))
		for start := make([]byte, 64); ; must.Get(file.Seek(1<<20-64, io.SeekCurrent)) {
			if _, err := io.ReadFull(file, start); err != nil {
				break
			}
			if !bytes.Equal(start, make([]byte, 64)) {
				count++
			}
		}
		must.Do(file.Close())
	}
	return count
}

func TestItJoinsPastFalseChunksSilenceAndItsOwnDeath(t *testing.T) {
	inWorld(t, func(w *world) {
		const chunks = 24
		w.fill(chunks)
		liar := w.serve(&server{Driver: w.source.Driver, change: func(answer []byte) []byte {
			if isChunk(answer) {
				answer[99] ^= 1
			}
			return answer
		}})
		silent := w.serve(&server{Driver: w.source.Driver, change: func(answer []byte) []byte {
			if isChunk(answer) {
				time.Sleep(20 * time.Second)
			}
			return answer
		}})
		ctx, kill := context.WithCancel(w.context())
		defer kill()
		peers, dir := []*server{liar, silent, w.serve(&server{Driver: w.source.Driver}), w.serve(&server{Driver: w.source.Driver})}, w.t.TempDir()
		go func() {
			for fetched(dir) < chunks/2 && ctx.Err() == nil {
				time.Sleep(time.Second)
			}
			kill()
		}()
		cfg, _ := w.newcomer(dir, peers...)
		cfg.Network.NoDiscovery = true
		if _, err := node.Start(ctx, cfg); !errors.Is(err, context.Canceled) {
			w.t.Fatalf("half-way: %v", err)
		}
		must.Do(cfg.App.(*kv.App).Close())
		cfg, log := w.newcomer(dir, peers...)
		cfg.Network.NoDiscovery = true
		w.follows(w.start(cfg))
		for i, p := range peers {
			if p.chunks.Load() == 0 {
				w.t.Errorf("peer %d was asked for no chunk", i)
			}
		}
		if strings.Contains(log.String(), "kept_from_before=0") || !strings.Contains(log.String(), "kept_from_before") {
			w.t.Error("it began again from nothing")
		}
	})
}

// A forger's snapshots are sound in form, and of a state with one value changed.
type forger struct{ *kv.App }

func (f forger) Snapshot(ctx context.Context, height consensus.Instance) (func(context.Context, io.Writer) error, error) {
	write, err := f.App.Snapshot(ctx, height)
	return func(ctx context.Context, w io.Writer) error {
		var b bytes.Buffer
		must.Do(write(ctx, &b))
		_, err := w.Write(bytes.Replace(b.Bytes(), []byte("honest"), []byte("forged"), 1))
		return err
	}, err
}

func TestNoLieIsTakenEvenFromTheOnlyPeerThatTheOperatorNamed(t *testing.T) {
	inWorld(t, func(w *world) {
		liars := []*server{w.run(keys.Secret{}, forger{kv.New()})}
		w.submit(kv.Set("a", "honest"))
		w.stake(2, 1)
		w.fill(0)
		// Each changes one byte of every answer about the chain.
		for _, at := range []float64{0.02, 0.5, 0.999} {
			liars = append(liars, w.serve(&server{Driver: w.source.Driver, change: func(answer []byte) []byte {
				if len(answer) > 500 {
					answer[int(at*float64(len(answer)))] ^= 1
				}
				return answer
			}}))
		}
		for i, liar := range liars {
			cfg, log := w.newcomer(w.t.TempDir(), liar)
			cfg.Network.NoDiscovery, cfg.Network.Allow = true, []peer.ID{w.source.network.Host().ID()}
			var later sync.WaitGroup
			later.Go(func() {
				time.Sleep(10 * time.Second)
				must.Do(cfg.Network.Host.Connect(w.context(), *must.Get(peer.AddrInfoFromP2pAddr(w.source.network.Addrs()[0]))))
			})
			n := w.start(cfg)
			later.Wait()
			if w.follows(n); string(must.Get(n.Query(w.context(), chain.Query{Data: []byte("a")})).Value) != "honest" {
				w.t.Errorf("liar %d was believed", i)
			}
			if i == 0 && !strings.Contains(log.String(), chain.ErrFalseSnapshot.Error()) {
				w.t.Error("the forged state was never tried")
			}
			must.Do(n.Close())
		}
	})
}

func TestATrustedHeaderAndItsPeriodHold(t *testing.T) {
	inWorld(t, func(w *world) {
		w.stake(2, 1)
		w.fill(0)
		cfg, _ := w.newcomer(w.t.TempDir(), w.source)
		cfg.Snapshots.Trust.Period = time.Minute
		if _, err := node.Start(w.context(), cfg); !errors.Is(err, light.ErrTrustExpired) {
			w.t.Fatalf("from a genesis that is too old: %v", err)
		}
		w.advance(interval - w.source.Height()%interval + 10)
		cfg, _ = w.newcomer(w.t.TempDir(), w.source)
		cfg.Snapshots.Trust = light.Trust{Start: must.Get(w.source.Proof(w.source.Height())), Period: time.Minute}
		w.follows(w.start(cfg))
	})
}

func TestWithoutASnapshotItSaysThatNoPeerHasTheBlocksAndTakesThemFromOneThatDoes(t *testing.T) {
	inWorld(t, func(w *world) {
		// No snapshot is offered this early, and an application in memory lets nothing be pruned.
		cfg, log := w.newcomer(w.t.TempDir(), w.source)
		cfg.App = kv.New()
		archive := w.start(cfg)
		w.fill(0)
		if !strings.Contains(log.String(), "starts from the first block") || archive.OldestBlock() != w.genesis.FirstHeight() {
			w.t.Fatalf("its oldest block is %d", archive.OldestBlock())
		}
		cfg, _ = w.newcomer(w.t.TempDir(), w.source)
		cfg.Snapshots, cfg.Network.NoDiscovery, cfg.Network.Allow = node.Snapshots{}, true, []peer.ID{archive.Status().PeerID}
		n := w.start(cfg)
		time.Sleep(time.Minute)
		if reason := n.Status().Reason; !strings.Contains(reason, "needs block 5001, and no peer has any before") {
			w.t.Errorf("it says %q", reason)
		}
		must.Do(cfg.Network.Host.Connect(w.context(), *must.Get(peer.AddrInfoFromP2pAddr(archive.Addrs()[0]))))
		w.follows(n)
	})
}

func TestAnyRequestIsAnsweredWithinItsLimitOrNotAtAll(t *testing.T) {
	inWorld(t, func(w *world) {
		w.stake(2, 1)
		w.fill(1)
		tip, answered := uint64(w.source.Height()), 0
		for kind := range byte(8) {
			for _, height := range []uint64{0, 1, 5000, 5001, tip - tip%interval, tip, tip + 1, 1 << 62, math.MaxUint64} {
				for _, index := range []uint64{0, 1, 2, 1 << 18, math.MaxUint64} {
					answer, err := w.source.AnswerSnapshotRequest(binary.AppendUvarint(binary.AppendUvarint([]byte{1, kind}, height), index))
					if answered += min(len(answer), 1); err != nil || len(answer) > 2<<20 {
						w.t.Errorf("kind %d, height %d, index %d: %d bytes, %v", kind, height, index, len(answer), err)
					}
				}
			}
		}
		if answered == 0 {
			w.t.Error("none was answered")
		}
	})
}

func TestAForgedCertificateOfAHandoverIsNotKept(t *testing.T) {
	inWorld(t, func(w *world) {
		w.stake(2, 1)
		w.advance(5)
		ticket := must.Get(w.source.Proof(w.source.Height())).Handovers[0].Commit.Tickets[0].Proof
		w.fill(0)
		var forged atomic.Bool
		liar := w.serve(&server{Driver: w.source.Driver, change: func(answer []byte) []byte {
			if i := bytes.Index(answer, ticket); i >= 0 && len(answer) > 5000 { // among the stubs alone
				answer[i+len(ticket)-1] ^= 1
				forged.Store(true)
			}
			return answer
		}})
		cfg, _ := w.newcomer(w.t.TempDir(), liar)
		cfg.Network.NoDiscovery = true
		ctx, cancel := context.WithTimeout(w.context(), 30*time.Second)
		defer cancel()
		n, err := node.Start(ctx, cfg)
		if err == nil {
			must.Do(n.Close())
		}
		if !errors.Is(err, context.DeadlineExceeded) || !forged.Load() {
			w.t.Errorf("it started with %v", err)
		}
	})
}

func TestAStrangerCannotDripASnapshotForEver(t *testing.T) {
	inWorld(t, func(w *world) {
		stranger := w.run(keys.Secret{}, forger{kv.New()})
		w.submit(kv.Set("a", "honest"))
		w.fill(1)
		dripper := w.serve(&server{Driver: stranger.Driver, alone: true, change: func(answer []byte) []byte {
			if isChunk(answer) {
				time.Sleep(20 * time.Second)
			}
			return answer
		}})
		opens := time.Now().Add(8 * time.Second)
		late := w.serve(&server{Driver: w.source.Driver, change: func(answer []byte) []byte {
			if time.Now().Before(opens) {
				return nil
			}
			return answer
		}})
		cfg, log := w.newcomer(w.t.TempDir(), late)
		var dialling sync.WaitGroup
		dialling.Go(func() {
			time.Sleep(time.Second)
			must.Do(cfg.Network.Host.Connect(w.context(), *must.Get(peer.AddrInfoFromP2pAddr(dripper.network.Addrs()[0]))))
		})
		w.follows(w.start(cfg))
		if dialling.Wait(); dripper.chunks.Load() == 0 || !strings.Contains(log.String(), "the operator named offers one") {
			w.t.Errorf("the stranger was asked for %d chunks, and the log is:\n%s", dripper.chunks.Load(), log)
		}
	})
}
