package main

import (
	"errors"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

func TestItFollowsAChangeOfValidators(t *testing.T) {
	secret := keys.Generate()
	validators := genesis.ValidatorsOf(nil, secret, keys.Generate())
	validators[0].Stake = 100 // so that it has a quorum alone, before and after
	options := genesis.Options{Validators: validators[:1], Timing: consensus.Timing{Step: 50 * time.Millisecond}}
	g := must.Get(genesis.New(options))
	n := must.Get(node.Start(t.Context(), node.Config{Genesis: g, Key: secret, App: kv.New(), DataDir: t.TempDir(), UnsafeNoSync: true}))
	defer func() { _ = n.Close() }()
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = daemon.Serve(t.Context(), listener, n, daemon.APIOptions{}) }()
	peer, verifier := "http://"+listener.Addr().String(), chain.NewVerifier(g)

	for _, step := range []struct {
		tx   []byte
		want string
	}{{kv.Set("a", "1"), "validators: 1"}, {kv.SetStake(validators[1].Key, 1, ""), "validators: 2"}, {kv.Set("a", "2"), "validators: 2"}} {
		var out strings.Builder
		height := must.Get(n.Submit(t.Context(), step.tx)).Height + 2
		if err := errors.Join(n.WaitFor(t.Context(), height), advance(verifier, peer, &out)); err != nil {
			t.Fatal(err)
		}
		if verifier.Height() < height || !strings.Contains(out.String(), step.want) {
			t.Errorf("at height %d it says %q", height, out.String())
		}
	}

	options.Name = "another"
	if err := advance(chain.NewVerifier(must.Get(genesis.New(options))), peer, new(strings.Builder)); !errors.Is(err, consensus.ErrInvalid) {
		t.Errorf("a peer of another chain gave %v", err)
	}
}

func TestItLinksNoLibp2p(t *testing.T) {
	if deps := string(must.Get(exec.Command("go", "list", "-deps", ".").Output())); strings.Contains(deps, "libp2p") || !strings.Contains(deps, "tombola/chain") {
		t.Errorf("it imports:\n%s", deps)
	}
}
