//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

func (c *cluster) tx(i int, text string) (receipt client.Receipt) {
	c.t.Helper()
	if err := json.Unmarshal([]byte(succeed(c.t, c.on(i, "tx", "--json", text)...)), &receipt); err != nil {
		c.t.Fatal(err)
	}
	return receipt
}

func TestFourPeersMakeAChain(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 1, "--step", "100ms", "--block-interval", "200ms")
	c.connect(0, 1, 2, 3, 4)
	receipt := c.tx(0, "colour=blue")
	for i := range c.peers {
		c.reach(i, receipt.Height)
		if got := succeed(t, c.on(i, "query", "colour")...); got != "blue\n" {
			t.Errorf("node %d has %q", i, got)
		}
	}
	wantText(t, succeed(t, c.on(1, "block", fmt.Sprint(receipt.Height))...), receipt.Hash.String(), "colour=blue")

	limit := c.genesis.Chain.MaxTxSize
	path := filepath.Join(c.dir, "tx")
	if err := os.WriteFile(path, kv.Set("k", strings.Repeat("x", limit-1)), 0o600); err != nil {
		t.Fatal(err)
	}
	refuse(t, c.on(0, "tx", "--file", path), 2, "too large", fmt.Sprint(limit+1), fmt.Sprint(limit))
	if err := os.Truncate(path, int64(limit)); err != nil {
		t.Fatal(err)
	}
	succeed(t, c.on(0, "tx", "--file", path)...)

	// The observer takes the place of node 0, and the others can then do without node 1.
	c.tx(2, string(kv.SetStake(c.key(4), 1, "")))
	c.tx(4, string(kv.SetStake(c.key(0), 0, "")))
	c.until(4, "a validator", func(s node.Status) bool { return s.Voting && s.Validators == 4 })
	c.until(0, "an observer", func(s node.Status) bool { return !s.Voting })
	c.kill(0, 1)
	last := c.tx(3, "colour=green").Height
	c.reach(4, last)

	for height := consensus.Instance(1); height <= last; height++ {
		proof := must.Get(c.peers[4].Proof(t.Context(), height))
		if err := proof.Verify(c.genesis); err != nil || proof.Header.Hash() != must.Get(c.peers[3].Block(t.Context(), height)).Hash {
			t.Errorf("block %d: %v", height, err)
		}
		if height == last && len(proof.Handovers) != 2 {
			t.Errorf("the last proof has %d handovers", len(proof.Handovers))
		}
	}
	if c.verify(succeed(t, c.on(4, "block", "--proof")...)) != 0 {
		t.Error("peer verify refuses the latest proof")
	}
	c.wantEachChangeRefused(succeed(t, c.on(4, "block", "1", "--proof")...))
}

func (c *cluster) key(i int) []byte { return must.Get(c.peers[i].Status(c.t.Context())).Key }
