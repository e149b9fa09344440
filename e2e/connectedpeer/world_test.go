package connectedpeer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

const (
	step      = 100 * time.Millisecond
	interval  = 500 * time.Millisecond
	linkDelay = 2 * time.Millisecond
	maxBlock  = 64 << 10
	// decideWithin is virtual, so it costs nothing unless the test fails.
	decideWithin = 2 * time.Minute
)

// The stakes sum to 5, so that every validator of a chain proposes at every height.
type stakes struct{ subject, behind, player, absent keys.Stake }

var (
	playerSpare    = stakes{2, 2, 1, 0}
	playerNeeded   = stakes{2, 1, 1, 1}
	subjectFollows = stakes{0, 4, 1, 0}
)

// A plan is the network that the start of a tape chooses.
type plan struct {
	protocol eligibility.Protocol
	stakes   stakes
	witness  rawpeer.Dialect
	// friend makes the player's first id a static peer of the subject.
	friend bool
	// mempool is the subject's room in transactions, and behindMempool that of the node behind.
	mempool, behindMempool int
	// version is that of a chain's genesis.
	version genesis.Version
}

func drawPlan(t *tape) plan {
	return plan{
		protocol: mostly(t, 3, eligibility.Chain, eligibility.PartialSync, eligibility.PartialSync, eligibility.Sync, eligibility.PhaseKing),
		stakes:   oneOf(t, playerSpare, playerNeeded, subjectFollows),
		witness:  oneOf(t, rawpeer.FirstRelease, rawpeer.LaterRelease),
		friend:   t.oneIn(2),
		mempool:  oneOf(t, 2000, 2000, 16), behindMempool: oneOf(t, 2000, 16),
		version: oneOf(t, genesis.Version2, genesis.Version2, genesis.Version1),
	}
}

// A world is the honest side of one execution.
type world struct {
	plan
	t       *testing.T
	genesis *genesis.Genesis
	net     *virtualnet.Network
	// outside is the player's machine, which cannot reach the node behind.
	outside         *virtualnet.Machine
	subject, behind *member
	witness         *witness
	playerKey       keys.Secret
	reached         *milestones

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	hosts  []host.Host
	log    logtest.Buffer

	mu sync.Mutex
	// drafts has the header of an honest block at each height that has begun.
	drafts map[consensus.Instance]chain.Header
}

type member struct {
	*node.Node
	name    string
	machine *virtualnet.Machine
	host    host.Host
}

func (m *member) info() peer.AddrInfo { return *host.InfoFromHost(m.host) }

func newWorld(t *testing.T, p plan, reached *milestones) *world {
	w := &world{plan: p, t: t, reached: reached, playerKey: secret("player"), drafts: map[consensus.Instance]chain.Header{}}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	w.net = virtualnet.New(virtualnet.Config{Link: func(_, _ virtualnet.MachineID) virtualnet.Link { return virtualnet.Link{Delay: linkDelay} }})
	w.subject, w.behind, w.outside = w.newMember("subject"), w.newMember("behind"), w.net.NewMachine(0)
	w.net.SetLink(w.outside, w.behind.machine, virtualnet.Link{State: virtualnet.Refusing})

	o := genesis.Options{Protocol: p.protocol, Lottery: eligibility.Ideal(1), Timing: consensus.Timing{Step: step, Cap: 8 * step}}
	for i, stake := range [...]keys.Stake{p.stakes.subject, p.stakes.behind, p.stakes.player, p.stakes.absent} {
		if key := secret([...]string{"subject", "behind", "player", "absent"}[i]); stake > 0 {
			o.Validators = append(o.Validators, genesis.Validator{Key: o.Lottery.PublicKey(key), Stake: stake})
		}
	}
	switch p.protocol {
	case eligibility.Chain:
		o.Version = p.version
		o.Chain = genesis.Chain{MaxBlockSize: maxBlock, BlockInterval: interval, AppState: []byte(`{"fixed_validators": true}`)}
	case eligibility.Sync:
		o.Timing.Cap = 0
	case eligibility.PhaseKing:
		o.Timing.Cap, o.Security = 0, 1 // for few iterations: no check here needs the nodes to agree
	}
	w.genesis = must.Get(genesis.New(o))
	w.witness = newWitness(w)
	return w
}

func secret(name string) keys.Secret {
	var seed [32]byte
	copy(seed[:], name)
	return keys.FromSeed(seed)
}

func (w *world) newMember(name string) *member {
	m := &member{name: name, machine: w.net.NewMachine(0)}
	m.host = w.newHost(m.machine)
	return m
}

func (w *world) newHost(m *virtualnet.Machine) host.Host {
	w.hosts = append(w.hosts, must.Get(m.NewHost(nil)))
	return w.hosts[len(w.hosts)-1]
}

// start runs the nodes. The subject has the friends as static peers, besides the honest ones.
func (w *world) start(friends ...host.Host) {
	dir := w.t.TempDir()
	run := func(m *member, mempool int, static ...host.Host) {
		cfg := node.Config{
			Genesis: w.genesis, Key: secret(m.name), DataDir: filepath.Join(dir, m.name), UnsafeNoSync: true,
			Network: p2p.Config{Host: m.host, Static: addresses(static)}, Logger: w.logger(m.name),
		}
		if w.protocol == eligibility.Chain {
			cfg.App, cfg.Mempool = draftSpy{kv.New(), w}, chain.MempoolLimits{Txs: mempool, Bytes: 4 * maxBlock}
		}
		if m.Node = must.Get(node.Start(w.ctx, cfg)); cfg.App == nil {
			w.tasks.Go(func() { w.giveInputs(m) })
		}
	}
	run(w.behind, w.behindMempool)
	run(w.subject, w.mempool, append(friends, w.behind.host, w.witness.host)...)
	w.witness.join()
}

func addresses(hosts []host.Host) (addrs []multiaddr.Multiaddr) {
	for _, h := range hosts {
		addrs = append(addrs, must.Get(peer.AddrInfoToP2pAddrs(host.InfoFromHost(h)))...)
	}
	return addrs
}

func (w *world) logger(name string) *slog.Logger {
	return slog.New(slog.NewTextHandler(&w.log, nil)).With("at", name)
}

func (w *world) synchronous() bool { return w.genesis.Setup(1).Synchronous() }

// giveInputs keeps one instance after another going, with inputs that differ in every second one.
func (w *world) giveInputs(m *member) {
	for k := consensus.Instance(1); w.ctx.Err() == nil; k++ {
		k = max(k, w.genesis.Next(time.Now()))
		input := consensus.Bit(0)
		if m == w.behind {
			input = consensus.Bit(k % 2)
		}
		ctx, cancel := w.ctx, func() {}
		if w.synchronous() { // where a node that starts late on an instance stays out of it
			ctx, cancel = context.WithDeadline(ctx, w.genesis.StartOf(k+8))
		}
		_, _ = m.Agree(ctx, k, input) // checkProgress sees to the outcome
		cancel()
		sleep(w.ctx, step)
	}
}

// A draftSpy lets the test know each height's seed, and what a valid block must say.
type draftSpy struct {
	chain.Application
	w *world
}

func (s draftSpy) Build(ctx context.Context, draft *chain.Block, room int) ([][]byte, error) {
	s.w.mu.Lock()
	s.w.drafts[draft.Height] = draft.Header
	s.w.mu.Unlock()
	return s.Application.Build(ctx, draft, room)
}

// setup reports false for a height whose seed nobody knows yet.
func (w *world) setup(k consensus.Instance) (s *consensus.Setup, known bool) {
	draft, known := w.draft(k)
	s = w.genesis.Setup(k)
	s.Seed = draft.Seed
	return s, known || w.protocol != eligibility.Chain
}

func (w *world) draft(k consensus.Instance) (chain.Header, bool) {
	w.mu.Lock()
	h, ok := w.drafts[k]
	w.mu.Unlock()
	if !ok && w.protocol == eligibility.Chain {
		if b, err := w.behind.Block(k); err == nil {
			return b.Header, true
		}
		return w.foresee(k)
	}
	return h, ok
}

// foresee works out the next header, which no honest node builds while it waits for the player.
func (w *world) foresee(k consensus.Instance) (h chain.Header, ok bool) {
	parent, err := w.behind.Block(k - 1)
	status := w.behind.Status()
	if err != nil || status.Height != k-1 {
		return h, false
	}
	setup := w.genesis.Setup(k - 1)
	setup.Seed = parent.Seed
	draw := []eligibility.Entry{{Key: setup.Roster.Key(parent.Author), Proof: parent.SeedProof}}
	setup.Lottery.NewVerifier().Verify(setup.SeedInput(), draw)
	h = parent.Header
	h.Height, h.Parent, h.Time, h.AppHash = k, parent.Hash(), time.Now().Add(time.Microsecond), must.Get(hex.DecodeString(status.AppHash))
	h.Seed = sha256.Sum256(slices.Concat([]byte("tombola/seed/1"), parent.Seed[:], draw[0].Output[:]))
	return h, true
}

// checkProgress demands a further decision of both nodes, if they can make one without the player.
func (w *world) checkProgress() {
	if w.stakes == playerNeeded || w.protocol == eligibility.PhaseKing && w.stakes == subjectFollows {
		return // phase-king has no certificate for an observer to catch up by
	}
	goal, deadline := max(w.subject.Status().Height, w.behind.Status().Height)+1, time.Now().Add(decideWithin)
	for _, m := range [...]*member{w.subject, w.behind} {
		for ; m.Status().Height < goal; sleep(w.ctx, step) {
			if time.Now().After(deadline) {
				w.t.Errorf("%s has not reached instance %d in %s: %v", m.name, goal, decideWithin, m.Status().Open)
				return
			}
		}
	}
}

// checkLogs looks for errors, and for bans of the honest.
func (w *world) checkLogs() {
	for line := range strings.Lines(w.log.String()) {
		ban := strings.Contains(line, `msg="cutting off a peer"`)
		for name, h := range map[string]host.Host{"the subject": w.subject.host, "the node behind": w.behind.host, "the witness": w.witness.host} {
			if ban && strings.Contains(line, fmt.Sprint("peer=", h.ID())) {
				w.t.Errorf("%s was cut off: %s", name, line)
			}
		}
		if ban {
			w.reached.note(playerCutOff)
		} else if strings.Contains(line, "level=ERROR") {
			w.t.Errorf("a peer could make a node log an error: %s", line)
		}
	}
}

// close fails the test if a node had stopped by itself.
func (w *world) close() {
	w.cancel()
	w.tasks.Wait()
	w.witness.peer.Close()
	err := errors.Join(w.subject.Close(), w.behind.Close())
	for _, h := range w.hosts {
		err = errors.Join(err, h.Close())
	}
	if err != nil {
		w.t.Error(err)
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
