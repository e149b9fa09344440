//go:build unix

package e2e

import (
	"encoding/base64"
	"fmt"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/node"
)

// A kvstore is a run of CometBFT's own `abci-cli kvstore`.
type kvstore struct {
	*process
	t            *testing.T
	cli, address string
	log          logtest.Buffer
}

// start runs it on the state in dir.
func (k *kvstore) start(dir string) {
	p := &process{cmd: exec.Command(k.cli, "kvstore", "--address", k.address, "--persist", dir), ended: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &k.log, &k.log
	if err := p.cmd.Start(); err != nil {
		k.t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // it is always ended by a signal
		close(p.ended)
	}()
	k.t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		<-p.ended
	})
	k.process = p
}

func TestCometBFTsOwnKVStore(t *testing.T) {
	t.Parallel()
	cli := filepath.Join(t.TempDir(), "abci-cli")
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", cli, "github.com/cometbft/cometbft/abci/cmd/abci-cli").CombinedOutput(); err != nil {
		t.Fatalf("building abci-cli: %v\n%s", err, out)
	}
	c := newCluster(t, 4, 1, "--step", "100ms", "--block-interval", "200ms")
	port := freePorts(t, len(c.peers))
	var apps []*kvstore
	var dirs []string
	for i, m := range c.peers {
		apps, dirs = append(apps, &kvstore{t: t, cli: cli, address: fmt.Sprint("tcp://127.0.0.1:", port+i)}), append(dirs, t.TempDir())
		m.flags = []string{"--abci", apps[i].address}
		apps[i].start(dirs[i])
	}
	c.connect(0, 1, 2, 3, 4)
	everyoneReads := func(key, value string, height consensus.Instance) {
		t.Helper()
		for i := range c.peers {
			c.until(i, "caught up", func(s node.Status) bool { return s.Height > height && s.Ready })
			if got := succeed(t, c.on(i, "query", key)...); got != value+"\n" {
				t.Errorf("node %d has %s=%q", i, key, got)
			}
		}
	}
	everyoneReads("colour", "blue", c.tx(0, "colour=blue").Height)
	refuse(t, c.on(1, "tx", "no-equals-sign"), 2, "refused", "code 2")

	power := func(i, power int) string {
		return fmt.Sprintf("val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(c.key(i)), power)
	}
	added := c.tx(1, power(4, 1)).Height
	c.until(4, "a validator", func(s node.Status) bool { return s.Voting && s.Validators == 5 })
	c.tx(4, power(0, 0))
	c.until(0, "an observer", func(s node.Status) bool { return !s.Voting && s.Validators == 4 })
	if first := must.Get(c.peers[2].Proof(t.Context(), added+2)); len(first.Handovers) != 1 || first.Handovers[0].Header.Height != added+1 {
		t.Errorf("the validator added at height %d did not start two later: %+v", added, first.Handovers)
	}

	// The peer alone, and both sides at once.
	c.stop(1, syscall.SIGTERM)
	c.kill(2)
	apps[2].signal(t, syscall.SIGKILL)
	c.start(1, 2)
	apps[2].start(dirs[2])
	everyoneReads("first", "restart", c.tx(4, "first=restart").Height)

	// The application alone: one with its state, and one with none. Without them there is no quorum.
	apps[3].signal(t, syscall.SIGKILL)
	apps[4].signal(t, syscall.SIGKILL)
	c.until(3, "without its application", func(s node.Status) bool { return !s.Voting })
	apps[3].start(dirs[3])
	apps[4].start(t.TempDir())
	last := c.tx(1, "second=restart").Height
	everyoneReads("second", "restart", last)
	everyoneReads("colour", "blue", last)
	if proof := must.Get(c.peers[4].Proof(t.Context(), last)); proof.Verify(c.genesis) != nil || len(proof.Handovers) != 2 {
		t.Errorf("the last proof has %d handovers: %v", len(proof.Handovers), proof.Verify(c.genesis))
	}
}
