package node

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

// A cluster is whole nodes, with their files, on libp2p's in-memory links and in
// virtual time. So a loaded machine makes no node miss a round, and an outage costs
// no real time. Package e2e covers sockets and processes.
type cluster struct {
	t       *testing.T
	genesis *genesis.Genesis
	links   mocknet.Mocknet
	members []*member
}

type member struct {
	*Node // nil while it is stopped
	cfg   Config
	host  host.Host
	log   *logtest.Buffer
}

func secretOf(i int) keys.Secret { return keys.FromSeed([32]byte{byte(i), 1}) }

func genesisOf(validators int, o genesis.Options) *genesis.Genesis {
	for i := range validators {
		o.Validators = append(o.Validators, genesis.ValidatorsOf(nil, secretOf(i))...)
	}
	return must.Get(genesis.New(o))
}

// inCluster runs test with a member for each validator, none of them started.
func inCluster(t *testing.T, validators int, o genesis.Options, test func(*cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := &cluster{t: t, genesis: genesisOf(validators, o), links: mocknet.New()}
		c.links.SetLinkDefaults(mocknet.LinkOptions{Latency: 5 * time.Millisecond})
		for i := range validators {
			c.add(secretOf(i))
		}
		defer func() {
			for i, m := range c.members {
				if m.Node != nil {
					_ = m.Close()
				}
				if t.Failed() {
					t.Logf("node %d:\n%s", i, m.log)
				}
			}
			_ = c.links.Close()
			time.Sleep(5 * time.Minute) // libp2p's own goroutines end on timers
		}()
		test(c)
	})
}

func (c *cluster) add(key keys.Secret) int {
	log := new(logtest.Buffer)
	c.members = append(c.members, &member{log: log, cfg: Config{
		Genesis: c.genesis, Key: key, DataDir: c.t.TempDir(), UnsafeNoSync: true, Logger: slog.New(slog.NewTextHandler(log, nil)),
	}})
	return len(c.members) - 1
}

// try starts a member on a new host, linked to all that run. A chain gets an empty
// key-value store unless the member has an application of its own.
func (c *cluster) try(i int) (err error) {
	m := c.members[i]
	cfg := m.cfg
	m.host = must.Get(c.links.GenPeer())
	cfg.Network = p2p.Config{Host: m.host, Identity: cfg.Network.Identity}
	for _, other := range c.members {
		if other.Node != nil {
			must.Get(c.links.LinkPeers(m.host.ID(), other.host.ID()))
			cfg.Network.Static = append(cfg.Network.Static, other.Addrs()...)
		}
	}
	if cfg.Genesis.Protocol() == eligibility.Chain && cfg.App == nil {
		cfg.App = kv.New()
	}
	m.Node, err = Start(c.t.Context(), cfg)
	return err
}

func (c *cluster) start(members ...int) {
	c.t.Helper()
	for _, i := range members {
		if err := c.try(i); err != nil {
			c.t.Fatalf("starting node %d: %v", i, err)
		}
	}
}

// startAll returns once every member is connected to every other.
func (c *cluster) startAll() {
	c.t.Helper()
	for i := range c.members {
		c.start(i)
	}
	for i := range c.members {
		c.until(i, "connected", func(s Status) bool { return s.Peers == len(c.members)-1 })
	}
}

func (c *cluster) stop(members ...int) {
	c.t.Helper()
	for _, i := range members {
		m := c.members[i]
		if err := m.Close(); err != nil {
			c.t.Fatalf("stopping node %d: %v", i, err)
		}
		c.isolate(i)
		_ = m.host.Close()
		m.Node = nil
	}
}

func (c *cluster) isolate(i int) {
	for _, other := range c.links.Peers() {
		_ = c.links.UnlinkPeers(c.members[i].host.ID(), other)
		_ = c.links.DisconnectPeers(c.members[i].host.ID(), other)
	}
}

func (c *cluster) rejoin(i int) {
	for j, other := range c.members {
		if j != i && other.Node != nil {
			must.Get(c.links.LinkPeers(c.members[i].host.ID(), other.host.ID()))
		}
	}
}

// context allows two virtual minutes.
func (c *cluster) context() context.Context {
	ctx, cancel := context.WithTimeout(c.t.Context(), 2*time.Minute)
	c.t.Cleanup(cancel)
	return ctx
}

func (c *cluster) until(i int, what string, reached func(Status) bool) Status {
	c.t.Helper()
	for ctx := c.context(); ; time.Sleep(20 * time.Millisecond) {
		if s := c.members[i].Status(); reached(s) {
			return s
		} else if ctx.Err() != nil {
			c.t.Fatalf("node %d is never %s: %+v", i, what, s)
		}
	}
}

func (c *cluster) untilReady(i int) Status {
	c.t.Helper()
	return c.until(i, "ready", func(s Status) bool { return s.Ready })
}

func (c *cluster) untilNotReady(i int, reason string) Status {
	c.t.Helper()
	return c.until(i, "not ready for "+reason, func(s Status) bool { return !s.Ready && strings.Contains(s.Reason, reason) })
}

// setInput hands a member its input, and does not wait.
func (c *cluster) setInput(i int, k consensus.Instance, input consensus.Bit) {
	c.t.Helper()
	ctx, cancel := context.WithCancel(c.t.Context())
	cancel()
	if _, err := c.members[i].Agree(ctx, k, input); err != nil && err != context.Canceled { //nolint:errorlint // it must be ctx's own
		c.t.Fatalf("node %d, instance %d: %v", i, k, err)
	}
}

// agreed waits for every running member's decision, and checks that they are one and proved.
func (c *cluster) agreed(k consensus.Instance) (value consensus.Bit) {
	c.t.Helper()
	values := map[consensus.Bit]bool{}
	for i, m := range c.members {
		if m.Node == nil {
			continue
		}
		d, err := m.Await(c.context(), k)
		if err == nil && d.Protocol != eligibility.PhaseKing {
			err = d.Verify(c.genesis)
		}
		if err != nil || d.Instance != k {
			c.t.Fatalf("node %d, instance %d: %v: %+v", i, k, err, m.Status())
		}
		values[d.Value], value = true, d.Value
	}
	if len(values) != 1 {
		c.t.Fatalf("instance %d has the values %v", k, values)
	}
	return value
}

// wantText fails unless the error or text has every part.
func wantText[T any](t *testing.T, got T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if text := fmt.Sprint(got); !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}

func remove(t *testing.T, path string) {
	t.Helper()
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
}
