package outsiders

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	validators = 4
	// patience is long enough for a loaded machine. No test waits it out unless it fails.
	patience = 2 * time.Minute
)

var buildDir string

func TestMain(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(buildDir)
}

// program is built on first use.
var program = sync.OnceValues(func() (path string, err error) {
	if path = os.Getenv("TOMBOLA_PEER"); path != "" {
		return path, nil
	}
	if buildDir, err = os.MkdirTemp("", "tombola-outsiders"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "peer")
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", path, "../../cmd/peer").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building peer: %w\n%s", err, out)
	}
	return path, nil
})

// A layout says how the honest peers are tied together. The validators come first.
type layout struct {
	name      string
	observers int
	// wire sets a peer's flags, and says whether it is hidden from outsiders.
	wire func(i int, all []*member) (flags []string, hidden bool)
}

var (
	static = layout{"static", 0, func(i int, all []*member) ([]string, bool) {
		return []string{"--p2p.static", addressesOf(all, all[i])}, false
	}}
	behindSentries = layout{"sentries", validators, func(i int, all []*member) ([]string, bool) {
		if i < validators {
			return []string{"--p2p.static", all[i+validators].address(), "--p2p.discovery=false"}, true
		}
		own := all[i-validators]
		return []string{"--p2p.static", own.address() + "," + addressesOf(all[validators:], all[i]), "--p2p.private", own.id.String()}, false
	}}
	bootstrapped = layout{"bootstrap", 1, func(i int, all []*member) ([]string, bool) {
		return []string{"--p2p.static", "", "--p2p.bootstrap", addressesOf(all[validators:], all[i])}, false
	}}
)

func addressesOf(members []*member, except *member) string {
	var list []string
	for _, m := range members {
		if m != except {
			list = append(list, m.address())
		}
	}
	return strings.Join(list, ",")
}

// A cluster is running peer start processes.
type cluster struct {
	genesis *genesis.Genesis
	members []*member
	// seeds counts the outsiders so far, so that none sends another's transactions.
	seeds uint64
}

type member struct {
	*client.Client
	name   string
	id     peer.ID
	home   *home.Home
	line   *line
	hidden bool
	cmd    *exec.Cmd
	log    logtest.Buffer
}

func (m *member) address() string { return fmt.Sprint(m.line.addr, "/p2p/", m.id) }

// target is the peer's own port, with no line before it.
func (m *member) target() peer.AddrInfo {
	return peer.AddrInfo{ID: m.id, Addrs: m.home.Config.P2P.Listen}
}

// startCluster returns once every peer has a block. The flags are for the genesis.
func startCluster(t testing.TB, l layout, flags ...string) *cluster {
	t.Helper()
	path, err := program()
	if err != nil {
		t.Fatal(err)
	}
	dir, size := t.TempDir(), validators+l.observers
	state := filepath.Join(dir, "state.json")
	if err := os.WriteFile(state, []byte(fixedValidators), 0o600); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command(path, append([]string{
		"cluster", "--out", dir, "--nodes", strconv.Itoa(validators), "--observers", strconv.Itoa(l.observers),
		"--base-port", strconv.Itoa(freePorts(t, 2*size)), "--app-state", state,
	}, flags...)...).CombinedOutput(); err != nil {
		t.Fatalf("peer cluster: %v: %s", err, out)
	}
	c := &cluster{}
	for i := range size {
		name := fmt.Sprint("node", i)
		h := must.Get(home.Load(home.Dir(filepath.Join(dir, name))))
		c.genesis, c.members = h.Genesis, append(c.members, &member{
			Client: must.Get(client.New(h.Config.API.URL(), "")), name: name, id: p2p.PeerID(h.Identity), home: h, line: newLine(t, h.Config.P2P.Listen[0]),
		})
	}
	logs := t.ArtifactDir()
	t.Cleanup(func() {
		c.stop()
		for _, m := range c.members {
			_ = os.WriteFile(filepath.Join(logs, m.name+".log"), []byte(m.log.String()), 0o600) // only an aid
		}
	})
	for i, m := range c.members {
		flags, m.hidden = l.wire(i, c.members)
		m.cmd = exec.Command(path, append([]string{"start", "--home", string(m.home.Dir), "--log.format", "json", "--p2p.announce", m.line.addr.String()}, flags...)...)
		// A test that times out runs no cleanup, and must not leave peers behind.
		m.cmd.Stderr, m.cmd.SysProcAttr = &m.log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		if err := m.cmd.Start(); err != nil {
			t.Fatal(err)
		}
	}
	for _, m := range c.members {
		m.await(t, "has no block", func() bool {
			s, _ := m.Status(t.Context())
			return s.Height > 0
		})
	}
	c.checkThatBansShow(t)
	return c
}

func (c *cluster) stop() {
	for _, m := range c.members {
		if m.cmd != nil && m.cmd.Process != nil && m.cmd.ProcessState == nil {
			_ = m.cmd.Process.Kill()
			_ = m.cmd.Wait() // it reports the kill
		}
	}
}

func (m *member) await(t testing.TB, failure string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); <-time.After(50 * time.Millisecond) {
		if log := m.log.String(); time.Now().After(deadline) {
			t.Fatalf("%s %s:\n%s", m.name, failure, log[max(0, len(log)-2000):])
		}
	}
}

// checkThatBansShow earns a ban, so that finding none in the logs means something.
func (c *cluster) checkThatBansShow(t testing.TB) {
	t.Helper()
	m, h := c.exposed()[0], must.Get(newHost())
	defer func() { _ = h.Close() }()
	p := rawpeer.New(h, rawpeer.Config{NetworkID: c.genesis.ID()})
	defer p.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	link, err := p.Dial(ctx, m.target(), rawpeer.Tickets)
	if err == nil {
		err = link.SendRaw([]byte{0xff})
	}
	if err != nil {
		t.Fatal(err)
	}
	m.await(t, "logs no ban for garbage", func() bool { return bansIn(m.log.String())[h.ID()] != "" })
}

func (c *cluster) exposed() (members []*member) {
	for _, m := range c.members {
		if !m.hidden {
			members = append(members, m)
		}
	}
	return members
}

// honestBans describes each ban of one of the cluster's peers by another.
func (c *cluster) honestBans() (bans []string) {
	for _, m := range c.members {
		reasons := bansIn(m.log.String())
		for _, other := range c.members {
			if reason, ok := reasons[other.id]; ok {
				bans = append(bans, fmt.Sprintf("%s cut off %s: %s", m.name, other.name, reason))
			}
		}
	}
	return bans
}

// freePorts finds a run of ports below those that the system hands out by itself.
func freePorts(t testing.TB, count int) int {
	for range 100 {
		base, free := 10000+rand.IntN(2000-count), true // the other end-to-end tests start at 12000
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
