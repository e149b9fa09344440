package node

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

func addressList(text string) []multiaddr.Multiaddr {
	return []multiaddr.Multiaddr{multiaddr.StringCast(text)}
}

func TestWhoIsExposed(t *testing.T) {
	wide := addressList("/ip4/0.0.0.0/tcp/1")
	for i, c := range []struct {
		config p2p.Config
		want   bool
	}{
		{p2p.Config{Listen: addressList("/ip6/::1/tcp/1")}, false},
		{p2p.Config{Listen: wide}, true},
		{p2p.Config{Listen: wide, Allow: []peer.ID{"a"}}, true},
		{p2p.Config{Listen: wide, NoDiscovery: true}, true},
		{p2p.Config{}, false},
	} {
		if exposed(c.config) != c.want {
			t.Errorf("case %d: want %v", i, c.want)
		}
	}
}

func TestAnExposedPeerWarnsWhileAnyoneMayChangeTheValidators(t *testing.T) {
	administered := `{"administrator": "` + kv.AdministratorKey(keys.Generate()).String() + `"}`
	for state, want := range map[string]bool{`{}`: true, `{"fixed_validators": true}`: false, administered: false} {
		synctest.Test(t, func(t *testing.T) {
			key, log := keys.Generate(), new(logtest.Buffer)
			g, err := genesis.New(genesis.Options{
				Validators: genesis.ValidatorsOf(nil, key), Chain: genesis.Chain{AppState: []byte(state), BlockInterval: time.Second},
			})
			if err != nil {
				t.Fatal(err)
			}
			// It opens no socket: the address is only announced.
			n, err := Start(t.Context(), Config{
				Genesis: g, DataDir: t.TempDir(), App: kv.New(), UnsafeNoSync: true, Logger: slog.New(slog.NewTextHandler(log, nil)),
				Network: p2p.Config{Announce: addressList("/ip4/192.0.2.1/tcp/1")},
			})
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = n.Close() }()
			time.Sleep(3 * healthPause)
			if slices.Contains(n.Status().Warnings, exposureWarning) != want || (strings.Count(log.String(), exposureWarning) == 1) != want {
				t.Errorf("with %s the status has %q, and the log %s", state, n.Status().Warnings, log)
			}
		})
	}
}
