package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

func TestAPeerVotesThroughPeerSigner(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "init --home front")
	succeed(t, "init --home vault")
	succeed(t, "genesis --block-interval 10ms --out vault/genesis.json vault/validator.json")
	for _, name := range []string{"genesis.json", "validator.json"} {
		putFile(t, filepath.Join("front", name), string(must.Get(os.ReadFile(filepath.Join("vault", name)))))
	}
	wantRefusal(t, "--allow is needed", "signer", "--home", "vault")
	wantRefusal(t, "not a peer id", "signer", "--home", "vault", "--allow", "x")
	wantRefusal(t, "not a signer's address", "start", "--home", "front", "--signer.address", "127.0.0.1:7602")

	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	printed, stdout := io.Pipe()
	status, allow := make(chan int), p2p.PeerID(loadHome(t, "front").Identity).String()
	go func() {
		code := run(ctx, []string{"signer", "--home", "vault", "--listen", "127.0.0.1:0", "--json", "--allow", allow}, stdout, os.Stderr)
		_ = stdout.Close()
		status <- code
	}()
	var signing struct{ Address string }
	must.Do(json.NewDecoder(printed).Decode(&signing))
	cfg := daemon.NodeConfig(must.Get(home.Load("front",
		home.Override{Key: "signer.address", Value: signing.Address}, home.Override{Key: "p2p.listen", Value: "/ip4/127.0.0.1/tcp/0"})))
	cfg.App = kv.New()
	n := must.Get(node.Start(ctx, cfg))
	if err := n.WaitFor(ctx, 5); err != nil {
		t.Errorf("%v: %+v", err, n.Status())
	}
	must.Do(n.Close())
	if stop(); <-status != statusDone {
		t.Error("the signer did not stop cleanly")
	}
}
