package chain_test

import (
	"context"
	"errors"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

func TestNothingPassesTheHaltHeight(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const halt = 1010
		c := onDisk(t, newGenesis(t, 4, func(o *genesis.Options) { o.Chain.InitialHeight = 1000 }), nil)
		halting := func(cfg *chain.Config) {
			with(spy{apply: func(b *chain.Block, _ *chain.Outcome) error {
				if b.Height > halt {
					t.Errorf("block %d was applied", b.Height)
				}
				return nil
			}})(cfg)
			cfg.HaltHeight = halt
			cfg.InstanceHooks = []engine.InstanceHooks{{Attempted: func(s *consensus.Setup, _ consensus.Claim, _ bool) {
				if s.Instance > halt {
					t.Errorf("a vote at height %d", s.Instance)
				}
			}}}
		}
		wantHalt := func(n *node) {
			t.Helper()
			if err := n.failure(); !errors.Is(err, chain.ErrHaltHeight) || n.Height() != halt {
				t.Fatalf("at height %d: %v", n.Height(), err)
			}
		}
		voter := c.nodes[3]
		voter.stop()
		voter.configure = halting
		wantHalt(voter.start())
		c.nodes[0].reach(halt + 20)
		wantHalt(c.add(keys.Secret{}, t.TempDir(), halting).start()) // in one batch
		wantHalt(voter.start())
		voter.configure = func(cfg *chain.Config) { cfg.HaltHeight = halt - 1 }
		wantError(t, voter.tryStart(), "height 1010", "halt height of 1009")
		voter.configure = nil
		agree(halt+25, c.nodes[0], voter.start())
	})
}

// spoilt is the built-in store on disk, wrong about any block with a transaction.
type spoilt struct{ *kv.App }

func (s spoilt) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	if len(b.Txs) > 0 {
		b = &chain.Block{Header: b.Header, Txs: [][]byte{kv.SetStake(publicKey(9), 100, "")}}
	}
	return s.App.Apply(ctx, b)
}

func TestARollbackUndoesOnlyTheWrongBlock(t *testing.T) {
	for _, version := range []genesis.Version{genesis.Version1, genesis.Version2} {
		synctest.Test(t, func(t *testing.T) {
			c := onDisk(t, newGenesis(t, 4, func(o *genesis.Options) { o.Version = version }), nil)
			join := func() (*node, *kv.App) {
				dir := t.TempDir()
				app := must.Get(kv.Open(filepath.Join(dir, "kv.db")))
				return c.add(keys.Secret{}, dir, func(cfg *chain.Config) { cfg.App = spoilt{app} }).start(), app
			}
			live, liveApp := join()
			live.reach(5)
			at := c.nodes[0].submit(numbered(1)).Height
			c.nodes[0].reach(at + 10)
			late, lateApp := join()
			for n, app := range map[*node]*kv.App{live: liveApp, late: lateApp} {
				wantError(t, n.failure(), "diverged")
				must.Do(app.Close())
				app = must.Get(kv.Open(filepath.Join(n.dir, "kv.db")))
				stopped := chain.Stopped{Genesis: c.genesis, Path: filepath.Join(n.dir, "blocks.db")}
				for try := range 2 {
					if height, undone, err := stopped.Rollback(t.Context(), app); err != nil || height >= at || n == live && height != at-1 || undone != (n == live && try == 0) {
						t.Fatalf("version %d, node %d, try %d: height %d of %d, undone %t: %v", version, n.id, try, height, at, undone, err)
					}
				}
				n.configure = func(cfg *chain.Config) { cfg.App = app }
				agree(at+12, c.nodes[0], n.start())
				n.stop()
				must.Do(app.Close())
			}
		})
	}
}

// slowCopier lets the chain run on between the copy of its state and that of the blocks.
type slowCopier struct {
	*kv.App
	meanwhile func()
}

func (s slowCopier) Backup(ctx context.Context) (func(context.Context, string) error, error) {
	write, err := s.App.Backup(ctx)
	return func(ctx context.Context, dir string) error {
		defer s.meanwhile()
		return write(ctx, dir)
	}, err
}

func TestABackupOfAPrunedChainHasTheBlocksAfterItsState(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c, dir, backup := newCluster(t, newGenesis(t, 1, nil)), t.TempDir(), t.TempDir()
		app := must.Get(kv.Open(filepath.Join(dir, "kv.db")))
		var n *node
		n = c.add(chaintest.Secret(0), dir, func(cfg *chain.Config) {
			cfg.App, cfg.KeepBlocks = slowCopier{app, func() { n.advance(200) }}, 10
		}).start()
		n.submit(numbered(1))
		n.reach(160)
		copied := must.Get(n.Backup(t.Context(), backup, "blocks.db"))
		n.advance(40)
		if copied.Oldest == 1 || copied.Height < 360 || n.Oldest() <= copied.Oldest {
			t.Errorf("the copy is %+v, and the node's oldest block %d", copied, n.Oldest())
		}
		n.stop()
		restored := must.Get(kv.Open(filepath.Join(backup, "kv.db")))
		n = c.add(keys.Secret{}, backup, func(cfg *chain.Config) { cfg.App = restored }).start()
		if n.Height() != copied.Height || n.value("key1") != "value1" {
			t.Errorf("restored at height %d of %d", n.Height(), copied.Height)
		}
		n.stop()
		must.Do(errors.Join(app.Close(), restored.Close()))
	})
}
