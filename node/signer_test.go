package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/signer"
	"github.com/tombola-bft/tombola/p2p"
)

// A vault is a signer for validator 0, on links in memory. It also notes what its peers got signed.
type vault struct {
	c     *cluster
	cfg   signer.Config
	conns chan net.Conn
	kill  func()
	// writes counts what the peers send: one for each request, and a few for each handshake.
	writes atomic.Int64

	mu     sync.Mutex
	said   map[step]string
	second []string
}

type step struct {
	instance consensus.Instance
	name     string
}

func (c *cluster) newVault(users ...int) *vault {
	v := &vault{c: c, conns: make(chan net.Conn), said: map[step]string{}, kill: func() {}, cfg: signer.Config{
		Genesis: c.genesis, Key: secretOf(0), Identity: keys.Generate(), DataDir: c.t.TempDir(), SigningRecords: c.t.TempDir(), UnsafeNoSync: true,
	}}
	for _, i := range users {
		cfg := &c.members[i].cfg
		cfg.Key, cfg.Network.Identity, cfg.Logger = keys.Secret{}, keys.Generate(), slog.New(vaultLog{slog.DiscardHandler, v})
		cfg.Signer = &signer.Remote{
			Address: signer.Address("/ip4/127.0.0.1/tcp/1/p2p/" + p2p.PeerID(v.cfg.Identity).String()),
			Key:     c.genesis.Lottery.PublicKey(secretOf(0)), Dial: v.dial,
		}
		v.cfg.Allow = append(v.cfg.Allow, p2p.PeerID(cfg.Network.Identity))
	}
	return v
}

func (v *vault) start() {
	server := must.Get(signer.Open(v.cfg))
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, pipeListener{ctx, v.conns}) }()
	v.kill = sync.OnceFunc(func() {
		cancel()
		must.Do(errors.Join(<-done, server.Close()))
	})
}

func (v *vault) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case v.conns <- slow(far, new(atomic.Int64)):
		return slow(near, &v.writes), nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Millisecond):
		return nil, errors.New("connection refused")
	}
}

type slowConn struct {
	net.Conn
	writes *atomic.Int64
	closed chan struct{}
	close  func()
}

func slow(conn net.Conn, writes *atomic.Int64) *slowConn {
	closed := make(chan struct{})
	return &slowConn{conn, writes, closed, sync.OnceFunc(func() { close(closed) })}
}

// Close ends a write at once, since virtual time stands still while a node closes.
func (c *slowConn) Close() error {
	c.close()
	return c.Conn.Close()
}

func (c *slowConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	select {
	case <-time.After(2 * time.Millisecond):
	case <-c.closed:
	}
	return c.Conn.Write(p)
}

type pipeListener struct {
	ctx   context.Context
	conns chan net.Conn
}

func (pipeListener) Close() error   { return nil }
func (pipeListener) Addr() net.Addr { return nil }
func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

// A vaultLog reads the engines' line for each ticket that they hold, sent or not.
type vaultLog struct {
	slog.Handler
	v *vault
}

func (vaultLog) Enabled(context.Context, slog.Level) bool { return true }
func (l vaultLog) WithAttrs([]slog.Attr) slog.Handler     { return l }
func (l vaultLog) Handle(_ context.Context, r slog.Record) error {
	if r.Message != "attempted" {
		return nil
	}
	var s step
	var value string
	r.Attrs(func(a slog.Attr) bool {
		switch a.Key {
		case "instance":
			s.instance = a.Value.Any().(consensus.Instance)
		case "claim":
			s.name, value, _ = strings.Cut(a.Value.String(), ", ")
		}
		return true
	})
	l.v.mu.Lock()
	defer l.v.mu.Unlock()
	if first, ok := l.v.said[s]; ok && first != value {
		l.v.second = append(l.v.second, fmt.Sprint(s, first, value))
	}
	l.v.said[s] = value
	return nil
}

func (v *vault) steps(prefix string) (count int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for s := range v.said {
		if strings.HasPrefix(s.name, prefix) {
			count++
		}
	}
	return count
}

// shareASigner runs two peers on one key, without which the other two validators can decide nothing.
func shareASigner(t *testing.T, blocks consensus.Instance, forgetful bool) (second []string) {
	inCluster(t, 3, genesis.Options{}, func(c *cluster) {
		lottery := eligibility.Ideal(1)
		validators := genesis.ValidatorsOf(lottery, secretOf(0), secretOf(1), secretOf(2))
		validators[0].Stake = 2
		c.genesis = must.Get(genesis.New(genesis.Options{Lottery: lottery, Validators: validators, Chain: guardedChain.Chain}))
		twin := c.add(secretOf(0))
		for i, m := range c.members {
			// Different clocks make different blocks.
			m.cfg.Genesis, m.cfg.now = c.genesis, func() time.Time { return time.Now().Add(time.Duration(i) * 7 * time.Millisecond) }
		}
		v := c.newVault(0, twin)
		v.start()
		defer func() { v.kill() }()
		c.startAll()
		random, kills := rand.New(rand.NewPCG(1, 2)), map[string]int{}
		pause := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
		for began := time.Now(); c.members[1].Height() < blocks; pause(1500 * time.Millisecond) {
			if time.Since(began) > time.Duration(blocks)*3*time.Second {
				c.t.Fatalf("the key has stopped voting: %+v", c.members[1].Status())
			}
			if victim := []int{0, twin, -1, -1}[random.IntN(4)]; victim >= 0 {
				kills["peer"]++
				c.isolate(victim)
				c.stop(victim)
				pause(500 * time.Millisecond)
				c.start(victim)
				continue
			}
			kills["signer"]++
			if v.kill(); forgetful {
				v.cfg.DataDir, v.cfg.SigningRecords = c.t.TempDir(), c.t.TempDir()
			}
			pause(200 * time.Millisecond)
			v.start()
			if v.mu.Lock(); forgetful && len(v.second) > 0 {
				blocks = 0
			}
			v.mu.Unlock()
		}
		if !forgetful {
			for _, i := range []int{0, twin} {
				c.until(i, "voting", func(s Status) bool { return s.Voting })
			}
			if evidence := must.Get(c.members[1].Evidence()); len(evidence) > 0 || v.steps("commit") < int(blocks) {
				c.t.Errorf("%d Commits in %d blocks, and the evidence %+v", v.steps("commit"), blocks, evidence)
			}
		}
		c.stop(0, twin)
		second = v.second
		c.t.Logf("%d blocks, kills %v, %d steps signed, %d second values", c.members[1].Height(), kills, v.steps(""), len(second))
	})
	return second
}

func TestTwoPeersThatShareASignerNeverEquivocate(t *testing.T) {
	blocks := consensus.Instance(120)
	if os.Getenv("TOMBOLA_LONG") == "1" {
		blocks = 2000
	}
	if second := shareASigner(t, blocks, false); len(second) > 0 {
		t.Errorf("second values: %v", second)
	}
}

func TestTheyDoIfTheSignerLosesItsRecordAtEachKill(t *testing.T) {
	if os.Getenv("TOMBOLA_LONG") != "1" {
		t.Skip("it takes hundreds of blocks; set TOMBOLA_LONG=1")
	}
	if len(shareASigner(t, 2000, true)) == 0 {
		t.Error("no second value was seen, so the test beside this one shows nothing")
	}
}

func TestASignerCostsOneRoundTripForEachStep(t *testing.T) {
	inCluster(t, 4, guardedChain, func(c *cluster) {
		v := c.newVault(0)
		v.start()
		defer func() { v.kill() }()
		c.startAll()
		c.reach(0, 10)
		time.Sleep(50 * time.Millisecond) // into the pause, where nothing is under way
		trips, steps, from := v.writes.Load(), v.steps(""), c.members[0].Height()
		c.reach(0, from+50)
		time.Sleep(50 * time.Millisecond)
		blocks := int(c.members[0].Height() - from)
		// Each height's candidacy is a step too.
		trips, steps = v.writes.Load()-trips, v.steps("")-steps+blocks
		if c.t.Logf("%d round trips for %d steps in %d blocks", trips, steps, blocks); int(trips) > steps || steps < 3*blocks {
			c.t.Error("that is too many trips, or too few votes")
		}

		v.kill()
		c.reach(0, c.members[0].Height()+20)
		wantText(c.t, c.members[0].Status().VotingReason, "the signer at 127.0.0.1:1 is away")
		c.stop(0)
		c.start(0) // it needs no signer to start, either
		c.reach(0, c.members[1].Height()+5)
		v.start()
		c.spokeAgain(0)
	})
}

func TestASignerServesTheBinaryProtocols(t *testing.T) {
	for _, protocol := range []eligibility.Protocol{eligibility.PartialSync, eligibility.Sync, eligibility.PhaseKing} {
		inCluster(t, 4, genesis.Options{Protocol: protocol}, func(c *cluster) {
			v := c.newVault(0)
			v.start()
			defer v.kill()
			c.startAll()
			c.stop(3)
			k := consensus.Instance(1)
			if protocol != eligibility.PartialSync {
				k = c.genesis.Next(time.Now().Add(5 * time.Second))
			}
			for i := range 3 {
				c.setInput(i, k, 1)
			}
			if protocol == eligibility.PhaseKing {
				time.Sleep(time.Until(c.members[0].endOf(k)))
			}
			if c.agreed(k) != 1 || v.steps("vote") == 0 {
				c.t.Errorf("%s: the signer signed %d Votes", protocol, v.steps("vote"))
			}
		})
	}
}
