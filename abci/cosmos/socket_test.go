package cosmos_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
	"github.com/tombola-bft/tombola/internal/must"
)

// Of two validators neither decides alone, so both ways must come to the same genesis.
func TestOneValidatorInProcessAndOneOverTheSocket(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 2, Genesis: lenient})
	inProcess, apart, dir := c.Nodes[0], c.Nodes[1], t.TempDir()
	peer, home, socket := filepath.Join(dir, "peer"), filepath.Join(dir, "home"), "tcp://"+must.Get(simdtest.FreeAddress())
	for _, command := range [][]string{
		{"go", "build", "-C", "../..", "-ldflags", "-s -w", "-o", peer, "./cmd/peer"},
		{peer, "init", "--home", home, "--comet-key", apart.Config("priv_validator_key.json"), "--comet-node-key", apart.Config("node_key.json")},
		{peer, "genesis", "--from-comet", apart.Config("genesis.json"), "--out", filepath.Join(home, "genesis.json")},
	} {
		if out, err := exec.CommandContext(c.ctx, command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command, err, out)
		}
	}
	c.check(apart.Start("--with-comet=false", "--address", socket))
	var log strings.Builder
	engine := exec.CommandContext(c.ctx, peer, "start", "--home", home, "--abci", socket, "--rpc.listen", apart.RPC, "--api.listen", "",
		"--p2p.listen", "/ip4/"+strings.Replace(apart.P2P, ":", "/tcp/", 1))
	engine.Stderr, engine.SysProcAttr = &log, simdtest.ProcessAttributes
	c.check(engine.Start())
	defer func() {
		_, _ = engine.Process.Kill(), engine.Wait()
		// The SDK closes the application twice there, and may report that.
		if apart.Kill(); t.Failed() {
			t.Log(log.String())
		}
	}()
	c.start(inProcess)
	c.reach(1, apart)

	sent := c.send(apart, apart, "bank", "send", simdtest.Key, inProcess.Account.String(), "250stake")
	_, height, _ := c.included(apart, sent)
	c.reach(height, inProcess)
	if got := c.balance(c.at(inProcess), inProcess.Account); got != simdtest.Funds-simdtest.Bond+250 {
		t.Errorf("the payee has %d", got)
	}
	if body := c.get(apart.REST + "/cosmos/tx/v1beta1/txs/" + sent.TxHash); !strings.Contains(body, inProcess.Account.String()) {
		t.Errorf("REST beside the socket gives %s", body)
	}
}
