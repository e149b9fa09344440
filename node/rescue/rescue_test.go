package rescue_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
)

var (
	secret, admin = keys.Generate(), keys.Generate()
	newcomer      = genesis.ValidatorsOf(nil, keys.Generate())[0]
	values        = map[string]string{"a": "text \"\\\r\n\x00\ufeff\ufffd<", "A": "", "\xff\x00": "key", "value": "\xc3\x28"}
)

// run runs a lone validator on a home folder.
func run(t *testing.T, dir home.Dir, use func(context.Context, *node.Node)) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must.Do(os.MkdirAll(dir.Data(), 0o700))
	app := must.Get(kv.Open(filepath.Join(dir.Data(), "kv.db")))
	cfg := node.Config{Genesis: must.Get(genesis.Load(dir.GenesisFile())), Key: secret, DataDir: dir.Data(), App: app, UnsafeNoSync: true}
	cfg.Network.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	n := must.Get(node.Start(ctx, cfg))
	use(ctx, n)
	must.Do(errors.Join(n.Close(), app.Close()))
}

func export(t *testing.T, dir home.Dir, o rescue.ExportOptions) (rescue.Export, error) {
	p := must.Get(rescue.Open(dir))
	app := must.Get(kv.Open(filepath.Join(dir.Data(), "kv.db")))
	defer func() { must.Do(errors.Join(app.Close(), p.Close())) }()
	return p.Export(t.Context(), app, o)
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want %q", err, part)
	}
}

func wantValues(ctx context.Context, t *testing.T, n *node.Node) {
	t.Helper()
	for key, value := range values {
		if a := must.Get(n.Query(ctx, chain.Query{Data: []byte(key)})); a.Code != 0 || string(a.Value) != value {
			t.Errorf("%q is %+v, not %q", key, a, value)
		}
	}
}

func TestExportsAndBackupsKeepEverything(t *testing.T) {
	for _, version := range []genesis.Version{genesis.Version1, genesis.Version2} {
		dir := home.Dir(t.TempDir())
		g := must.Get(genesis.New(genesis.Options{Version: version, Validators: genesis.ValidatorsOf(nil, secret), Chain: genesis.Chain{
			BlockInterval: 5 * time.Millisecond, ValidatorDelay: 100_000, AppState: must.Get(kv.WithAdministrator(nil, kv.AdministratorKey(admin))),
		}}))
		must.Do(g.Save(dir.GenesisFile()))
		run(t, dir, func(ctx context.Context, n *node.Node) {
			for key, value := range values {
				must.Get(n.Submit(ctx, kv.Set(key, value)))
			}
			must.Get(n.Submit(ctx, kv.Change{Sequence: 1, Validator: keys.Member{Key: newcomer.Key, Stake: 3}}.Sign(g.ID(), admin)))
		})
		early := must.Get(export(t, dir, rescue.ExportOptions{}))
		if len(early.Pending) != 1 || early.Genesis.Roster().Total() != 4 || kv.AdministratorKey(admin).String() != kv.AdministratorOf(early.Genesis).String() {
			t.Errorf("pending %v, validators %v, state %s", early.Pending, early.Genesis.Validators, early.Genesis.Chain.AppState)
		}

		hot, cold := t.TempDir(), filepath.Join(t.TempDir(), "cold")
		run(t, dir, func(ctx context.Context, n *node.Node) {
			must.Get(n.Submit(ctx, kv.Set("one", "more")))
			must.Get(n.Backup(ctx, hot))
		})
		must.Get(rescue.Backup(t.Context(), dir, cold))
		for _, backup := range []string{hot, cold} {
			other := home.Dir(t.TempDir())
			must.Do(g.Save(other.GenesisFile()))
			p := must.Get(rescue.Open(other))
			must.Get(p.Restore(t.Context(), backup))
			must.Do(p.Close())
			run(t, other, func(ctx context.Context, n *node.Node) {
				if wantValues(ctx, t, n); n.Status().Voting {
					t.Error("a key votes from a backup")
				}
			})
		}

		_, err := rescue.Adopt(dir, early.Genesis)
		wantError(t, err, "export from this peer")
		_, err = export(t, dir, rescue.ExportOptions{Drop: []string{"nobody"}})
		wantError(t, err, "no validator has")
		_, err = export(t, dir, rescue.ExportOptions{Drop: []string{newcomer.Key.String()}, Set: []genesis.Validator{newcomer}})
		wantError(t, err, "twice")
		e := must.Get(export(t, dir, rescue.ExportOptions{Drop: []string{newcomer.Key.String()}}))
		// As a crash just before the data moves would leave it.
		must.Do(errors.Join(g.Save(filepath.Join(dir.Data(), "genesis.json")), e.Genesis.Save(dir.GenesisFile())))
		must.Get(rescue.Adopt(dir, e.Genesis))
		run(t, dir, func(ctx context.Context, n *node.Node) {
			if r := must.Get(n.Submit(ctx, kv.Set("next", "chain"))); r.Height <= e.End.Height || n.Genesis().ID() != e.Genesis.ID() {
				t.Errorf("height %d after an export of %d, or another id", r.Height, e.End.Height)
			}
			wantValues(ctx, t, n)
		})
		p := must.Get(rescue.Open(dir))
		_, err = p.Restore(t.Context(), cold)
		wantError(t, err, "our genesis is of")
		must.Do(p.Close())
	}
}
