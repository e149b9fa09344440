package daemon_test

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	rpcclient "github.com/cometbft/cometbft/rpc/client"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
)

func loneHome(t *testing.T, o genesis.Options, settings ...home.Override) *home.Home {
	settings = append(settings, home.Override{Key: "p2p.listen", Value: "/ip4/127.0.0.1/tcp/0"}, home.Override{Key: "api.listen", Value: ""})
	return must.Get(home.Load(must.Get(home.Cluster(t.TempDir(), home.ClusterOptions{Nodes: 1, Genesis: o, Settings: settings}))[0].Dir))
}

var quickChain = genesis.Options{Chain: genesis.Chain{BlockInterval: 10 * time.Millisecond}}

// with runs the peer while use does.
func with(t *testing.T, h *home.Home, o daemon.Options, use func(context.Context, rpcclient.Client)) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	o.CometRPC = func(c rpcclient.Client) error {
		use(ctx, c)
		cancel()
		return nil
	}
	if err := daemon.RunWith(ctx, h, kv.New(), o); err != nil {
		t.Fatal(err)
	}
}

func TestTheRPCIsServedWhereTheSettingsSay(t *testing.T) {
	h := loneHome(t, quickChain, home.Override{Key: "rpc.listen", Value: "tcp://127.0.0.1:0"})
	with(t, h, daemon.Options{}, func(ctx context.Context, local rpcclient.Client) {
		sent := must.Get(local.BroadcastTxCommit(ctx, cmttypes.Tx("a=1")))
		remote := must.Get(rpchttp.New(must.Get(local.Status(ctx)).NodeInfo.Other.RPCAddress, "/websocket"))
		if found := must.Get(remote.Tx(ctx, sent.Hash, true)); found.Height != sent.Height {
			t.Errorf("it is in block %d, and was found in %d", sent.Height, found.Height)
		}
		if value := must.Get(remote.ABCIQuery(ctx, "", []byte("a"))).Response.Value; string(value) != "1" {
			t.Errorf("the value is %q", value)
		}
	})
}

func TestTheIndexesComeLateAndStayOutOfBackups(t *testing.T) {
	h, tx := loneHome(t, quickChain), cmttypes.Tx("a=1")
	with(t, h, daemon.Options{NoIndex: true}, func(ctx context.Context, c rpcclient.Client) {
		sent := must.Get(c.BroadcastTxCommit(ctx, tx))
		if _, err := c.Tx(ctx, tx.Hash(), false); err == nil || !strings.Contains(err.Error(), "indexing is disabled") {
			t.Errorf("with no index: %v", err)
		}
		if b := must.Get(c.BlockByHash(ctx, must.Get(c.Block(ctx, &sent.Height)).BlockID.Hash)); b.Block.Height != sent.Height {
			t.Errorf("the hash of block %d leads to %d", sent.Height, b.Block.Height)
		}
	})
	with(t, h, daemon.Options{}, func(ctx context.Context, c rpcclient.Client) {
		if _, err := c.Tx(ctx, tx.Hash(), false); err != nil {
			t.Error(err)
		}
	})
	backup := filepath.Join(t.TempDir(), "backup")
	must.Get(os.Stat(h.Dir.Index()))
	must.Get(rescue.Backup(t.Context(), h.Dir, backup))
	must.Do(rescue.Reset(h.Dir))
	for _, path := range []string{h.Dir.Index(), filepath.Join(backup, filepath.Base(h.Dir.Index()))} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s exists", path)
		}
	}
}

func TestAPeerThatCannotServeTheRPCStopsAndSaysWhy(t *testing.T) {
	taken := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = taken.Close() }()
	at := home.Override{Key: "rpc.listen", Value: taken.Addr().String()}
	if err := daemon.Run(t.Context(), loneHome(t, genesis.Options{Protocol: eligibility.PartialSync}, at), nil, nil); err == nil || !strings.Contains(err.Error(), "needs a chain") {
		t.Errorf("with no blocks: %v", err)
	}
	h := loneHome(t, quickChain, at)
	if err := daemon.Run(t.Context(), h, kv.New(), nil); err == nil || !strings.Contains(err.Error(), "serving CometBFT's RPC") {
		t.Errorf("on a port that is taken: %v", err)
	}
	h.Config.RPC.Listen = ""
	refusal := errors.New("refused")
	if err := daemon.RunWith(t.Context(), h, kv.New(), daemon.Options{CometRPC: func(rpcclient.Client) error { return refusal }}); !errors.Is(err, refusal) {
		t.Errorf("after the caller's error: %v", err)
	}
}

func TestPackageNodeLinksNothingOfCometBFT(t *testing.T) {
	for path, want := range map[string]bool{"..": false, ".": true} {
		if deps := string(must.Get(exec.Command("go", "list", "-deps", path).Output())); strings.Contains(deps, "comet") != want {
			t.Errorf("whether %s links CometBFT is not %t", path, want)
		}
	}
}
