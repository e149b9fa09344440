//go:build unix

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
)

// A cluster is the output of peer cluster, and the processes that run it.
type cluster struct {
	t       testing.TB
	dir     string
	genesis *genesis.Genesis
	peers   []*member
}

type member struct {
	*process // nil until it starts
	*client.Client
	home  *home.Home
	flags []string
	pid   atomic.Int64
	log   logtest.Buffer
}

func newCluster(t testing.TB, validators, observers int, flags ...string) *cluster {
	t.Helper()
	c := &cluster{t: t, dir: t.TempDir()}
	succeed(t, append([]string{
		"cluster", "--out", c.dir, "--nodes", strconv.Itoa(validators), "--observers", strconv.Itoa(observers),
		"--base-port", strconv.Itoa(freePorts(t, 2*(validators+observers))),
	}, flags...)...)
	for i := range validators + observers {
		h := must.Get(home.Load(home.Dir(c.home(i))))
		c.peers = append(c.peers, &member{home: h, Client: must.Get(client.New(h.Config.API.URL(), ""))})
		c.genesis = h.Genesis
	}
	t.Cleanup(func() {
		for i, m := range c.peers {
			if m.process != nil {
				_ = m.cmd.Process.Kill()
				<-m.ended
			}
			if t.Failed() {
				t.Logf("node %d:\n%s", i, tail(m.log.String()))
			}
		}
	})
	return c
}

// freePorts finds a run of ports below those that the system hands out by itself, so
// that they are still free when a killed peer comes back.
func freePorts(t testing.TB, count int) int {
	for range 100 {
		base, free := 12000+rand.IntN(18000), true
		for port := base; port < base+count && free; port++ {
			listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
			free = err == nil && listener.Close() == nil
		}
		if free {
			return base
		}
	}
	t.Fatal("no free ports")
	return 0
}

func (c *cluster) home(i int) string { return filepath.Join(c.dir, fmt.Sprint("node", i)) }

// on is a command line for one peer.
func (c *cluster) on(i int, args ...string) []string { return append(args, "--home", c.home(i)) }

func (c *cluster) start(peers ...int) {
	for _, i := range peers {
		m := c.peers[i]
		m.process = must.Get(launch(&m.log, append(c.on(i, "start"), m.flags...)...))
		m.pid.Store(int64(m.cmd.Process.Pid))
	}
}

func (c *cluster) kill(peers ...int) {
	c.t.Helper()
	for _, i := range peers {
		if err := c.peers[i].cmd.Process.Kill(); err != nil {
			c.t.Fatalf("node %d had stopped by itself: %v", i, err)
		}
	}
	for _, i := range peers {
		c.peers[i].wait(c.t)
	}
}

func (c *cluster) stop(i int, signal syscall.Signal) {
	c.t.Helper()
	if status := c.peers[i].signal(c.t, signal); status != 0 {
		c.t.Errorf("node %d ended with status %d on %v", i, status, signal)
	}
}

func (c *cluster) until(i int, what string, reached func(node.Status) bool) (s node.Status) {
	c.t.Helper()
	eventually(c.t, func() (err error) {
		select {
		case <-c.peers[i].ended:
			c.t.Fatalf("node %d has stopped", i)
		default:
		}
		if s, err = c.peers[i].Status(c.t.Context()); err == nil && !reached(s) {
			err = fmt.Errorf("node %d is never %s: %s; height %d, %d peers, %+v", i, what, s.Reason, s.Height, s.Peers, s.Open)
		}
		return err
	})
	return s
}

// connect starts peers, and waits until each has met the rest of them.
func (c *cluster) connect(peers ...int) {
	c.t.Helper()
	c.start(peers...)
	for _, i := range peers {
		c.until(i, "connected", func(s node.Status) bool { return s.Ready && s.Peers >= len(peers)-1 })
	}
}

func (c *cluster) reach(i int, height consensus.Instance) consensus.Instance {
	c.t.Helper()
	return c.until(i, fmt.Sprint("at height ", height), func(s node.Status) bool { return s.Height >= height }).Height
}

// verify runs peer verify on the text, and returns its status.
func (c *cluster) verify(proof string) int {
	path := filepath.Join(c.dir, "proof.json")
	if err := os.WriteFile(path, []byte(proof), 0o600); err != nil {
		c.t.Fatal(err)
	}
	_, _, status := peer(c.t, "verify", "--genesis", filepath.Join(c.dir, "genesis.json"), path)
	return status
}
