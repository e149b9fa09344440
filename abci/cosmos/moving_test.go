package cosmos_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

func (c *chain) tombolaGenesis(n node) *genesis.Genesis {
	c.t.Helper()
	g, err := genesis.Load(filepath.Join(n.Home, "data", "tombola", "genesis.json"))
	c.check(err)
	return g
}

func TestAChainMovesFromCometBFT(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 4, Genesis: lenient, Rules: fastBlocks})
	first, second := c.Nodes[0], c.Nodes[1]
	for _, n := range c.Nodes {
		c.check(n.Configure("config.toml", `consensus = {timeout_commit = "0s", peer_gossip_sleep_duration = "10ms"}`))
	}
	c.check(c.Start("--engine", "cometbft"))
	c.reach(1, first)
	c.tx(first, "bank", "send", simdtest.Key, second.Account.String(), "250stake")
	_, delegated := c.tx(second, "staking", "delegate", first.Operator(), "7000000stake")
	last := max(100, delegated+2)
	c.reach(last, first)
	powers, balances := c.powers(first, last), map[node]int64{}
	for _, n := range c.Nodes {
		balances[n] = c.balance(c.at(first).WithHeight(last), n.Account)
	}
	c.check(c.Stop())

	c.refuses(first, "`export`")
	exported := filepath.Join(t.TempDir(), "exported.json")
	c.run(first, "export", "--height", fmt.Sprint(last), "--output-document", exported)
	c.check(c.ShareGenesis(exported))
	// Neither half of a reset is enough.
	c.check(os.RemoveAll(filepath.Join(first.Home, "data", "application.db")))
	c.refuses(first, "has CometBFT's blocks")
	c.run(second, "comet", "reset-state")
	c.refuses(second, "the application is at height")
	for _, n := range c.Nodes {
		c.run(n, "comet", "unsafe-reset-all")
	}

	c.start(c.Nodes...)
	c.reach(last+3, c.Nodes...)
	status, err := first.Comet.Status(c.ctx)
	if c.check(err); status.SyncInfo.EarliestBlockHeight != last+1 {
		t.Errorf("the chain goes on at %d, after %d", status.SyncInfo.EarliestBlockHeight, last)
	}
	if now := c.powers(first, last+1); len(now) != 4 || !maps.Equal(now, powers) {
		t.Errorf("the validators were %v, and are %v", powers, now)
	}
	for n, want := range balances {
		if got := c.balance(c.at(c.Nodes[3]), n.Account); got != want {
			t.Errorf("%s had %d, and has %d", n.Name(), want, got)
		}
	}
	c.tx(first, "bank", "send", simdtest.Key, second.Account.String(), "50stake")
	if got := c.balance(c.at(first), second.Account); got != simdtest.Funds-simdtest.Bond+250-7_000_000+50 {
		t.Errorf("after a transfer on each engine the payee has %d", got)
	}
}
