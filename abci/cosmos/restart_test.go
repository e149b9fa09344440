package cosmos_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
)

// With no block interval a node spends its time in the application and on the disk, so that is where kills land.
func TestKilledNodesComeBack(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 4, Genesis: lenient, Rules: `{"block_interval": "0s"}`})
	first, payee, random := c.Nodes[0], sdk.AccAddress("somebody with no key"), rand.New(rand.NewPCG(1, 2))
	c.start(c.Nodes...)
	if interval := c.tombolaGenesis(first).Chain.BlockInterval; interval != 0 {
		t.Fatalf("the block interval is %s", interval)
	}
	rounds := 20
	if testing.Short() {
		rounds = 2
	}
	for round := range rounds {
		victims := c.Nodes
		if round%2 == 0 {
			victims = c.Nodes[1+random.IntN(3):][:1]
		}
		c.tx(first, "bank", "send", simdtest.Key, payee.String(), "1stake")
		time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
		for _, n := range victims {
			n.Kill()
		}
		c.start(victims...)
		c.advance(3, c.Nodes...)
	}
	// One loses its application's state, and one all its data.
	for i, lost := range []string{"data/application.db", "data"} {
		n := c.Nodes[1+i]
		n.Kill()
		c.check(os.RemoveAll(filepath.Join(n.Home, lost)))
		c.start(n)
		c.advance(3, c.Nodes...)
	}
	for _, n := range c.Nodes {
		c.await("the index of "+n.Name(), func() bool {
			found, err := n.Comet.TxSearch(c.ctx, fmt.Sprintf("transfer.recipient='%s'", payee), false, nil, nil, "")
			return err == nil && found.TotalCount == rounds
		})
		if got := c.balance(c.at(n), payee); got != int64(rounds) {
			t.Errorf("on %s the payee has %d of %d", n.Name(), got, rounds)
		}
	}
	// Whoever is left out, the other three must all vote again.
	for _, n := range c.Nodes[2:] {
		c.check(n.Stop())
		c.advance(3, first)
		c.start(n)
	}
}

func TestHaltRollbackAndReset(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1, Rules: fastBlocks})
	n := c.Nodes[0]
	c.check(n.Start("--halt-height", "6"))
	c.check(n.Wait(c.ctx))
	if out := c.run(n, "export"); !bytes.Contains(out, []byte(`"initial_height":6`)) {
		t.Fatalf("after a halt at 6 the export is %.200s", out)
	}
	if _, err := n.Run(c.ctx, "rollback", "--hard"); err == nil || !strings.Contains(err.Error(), "final block") {
		t.Errorf("a hard rollback gives %v", err)
	}
	c.run(n, "rollback")
	if out := c.run(n, "export"); !bytes.Contains(out, []byte(`"initial_height":5`)) {
		t.Fatalf("after a rollback the export is %.200s", out)
	}
	// So does an upgrade's height stop a node: the application refuses the block.
	c.refuses(n, "halt per configuration", "--halt-time", "1")
	c.start(n)
	c.reach(8, n)
	c.check(n.Stop())

	c.check(os.WriteFile(n.Config("tombola-rules.json"), []byte(`{"block_interval": "300ms"}`), 0o644))
	c.refuses(n, "names another network")
	c.check(os.WriteFile(n.Config("tombola-rules.json"), []byte(fastBlocks), 0o644))

	// The key decides alone, so only its record keeps it from making other blocks at the same heights.
	c.run(n, "comet", "unsafe-reset-all")
	c.check(n.Start())
	c.await("the RPC", func() bool { _, err := n.Comet.ABCIInfo(c.ctx); return err == nil })
	time.Sleep(2 * time.Second)
	if height := c.height(n); height != 0 || !strings.Contains(n.Log(), "the data was reset") {
		t.Fatalf("after a reset the key has voted up to height %d, or the log does not say why not", height)
	}
	c.check(n.Stop())
	c.check(os.RemoveAll(n.Config("tombola-signed")))
	c.start(n)
}

func TestANewNodeStartsFromASnapshot(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1, Followers: 1, Rules: fastBlocks})
	old, young := c.Nodes[0], c.Nodes[1]
	c.check(old.Configure("app.toml", "state-sync = {snapshot-interval = 10, snapshot-keep-recent = 100}"))
	c.check(young.Configure("config.toml", "statesync.enable = true"))
	c.start(old)
	_, height := c.tx(old, "bank", "send", simdtest.Key, young.Account.String(), "250stake")
	c.reach(height+25, old)
	c.start(young)
	c.advance(2, old, young)
	status, err := young.Comet.Status(c.ctx)
	if c.check(err); status.SyncInfo.EarliestBlockHeight < 10 || c.balance(c.at(young), young.Account) != simdtest.Funds+250 {
		t.Errorf("it starts at height %d, with the balance %d", status.SyncInfo.EarliestBlockHeight, c.balance(c.at(young), young.Account))
	}
}
