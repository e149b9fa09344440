package abci_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	e2eapp "github.com/cometbft/cometbft/test/e2e/app"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

func TestCometBFTsOwnApplicationJoinsAPrunedChain(t *testing.T) {
	for _, transport := range []string{"local", "socket"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			secret := keys.Generate()
			g := must.Get(genesis.New(genesis.Options{
				Version: genesis.Version2, Validators: genesis.ValidatorsOf(nil, secret),
				Timing: consensus.Timing{Step: 20 * time.Millisecond}, Chain: genesis.Chain{BlockInterval: 100 * time.Millisecond},
			}))
			start := func(cfg node.Config) *node.Node {
				app := &tape{Application: must.Get(e2eapp.NewApplication(&e2eapp.Config{Dir: t.TempDir(), PersistInterval: 1, SnapshotInterval: 10, RetainBlocks: 1}))}
				t.Cleanup(func() {
					if calls := app.check(t); strings.Contains(calls, "oaa") != cfg.Snapshots.Restore {
						t.Errorf("the calls were %s", calls)
					}
				})
				if cfg.App = abci.Local(app); transport == "socket" {
					path := socketPath(t)
					serve(t, path, app)
					cfg.App = dial(t, path)
				}
				cfg.Genesis, cfg.DataDir, cfg.UnsafeNoSync = g, t.TempDir(), true
				cfg.Network.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
				n, err := node.Start(ctx, cfg)
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { _ = n.Close() })
				return n
			}
			await := func(what string, reached func() bool) {
				for tick := time.Tick(20 * time.Millisecond); !reached(); <-tick {
					if ctx.Err() != nil {
						t.Fatal("never ", what)
					}
				}
			}

			old := start(node.Config{Key: secret, KeepBlocks: 5, Snapshots: node.Snapshots{Interval: 20}})
			// The application cuts its snapshots at a million bytes.
			values := map[string]string{"a": strings.Repeat("a", 600_000), "b": strings.Repeat("b", 600_000)}
			var written consensus.Instance
			for key, value := range values {
				written = must.Get(old.Submit(ctx, []byte(key+"="+value))).Height
			}
			await("pruned", func() bool { s := old.Status(); return s.OldestBlock > written && s.Height > 21 })

			address := multiaddr.StringCast(old.Status().Addresses[0])
			fresh := start(node.Config{Snapshots: node.Snapshots{Restore: true}, Network: p2p.Config{Static: []multiaddr.Multiaddr{address}}})
			values["c"] = "after"
			last := must.Get(old.Submit(ctx, []byte("c=after"))).Height
			await("caught up", func() bool { return fresh.Status().Height > last })
			for key, want := range values {
				if got := must.Get(fresh.Query(ctx, chain.Query{Data: []byte(key)})); string(got.Value) != want {
					t.Errorf("%s is %.20q", key, got.Value)
				}
			}
			if _, err := fresh.Proof(written, 0); !errors.Is(err, chain.ErrPruned) {
				t.Errorf("the newcomer answers for a block before its snapshot with %v", err)
			}
			if err := must.Get(fresh.Proof(last, 0)).Verify(g); err != nil {
				t.Error(err)
			}
		})
	}
}
