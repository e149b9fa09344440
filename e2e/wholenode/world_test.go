package wholenode

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/faulty"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// A world is a plan being played, inside a bubble of synctest.
type world struct {
	plan    *plan
	genesis *genesis.Genesis
	dir     string
	judge   *judge
	logs    *trace
	trace   *slog.Logger
	// ctx ends at the first failure, or when all that was demanded has come.
	ctx   context.Context
	end   context.CancelFunc
	tasks sync.WaitGroup

	net *virtualnet.Network
	// machines and peers are the nodes', and then those of the second twins.
	machines []*virtualnet.Machine
	peers    []peer.AddrInfo
	weather  weather
	members  map[nodeID]*member
	// honestKeys holds the honest validators' places in the roster.
	honestKeys map[keys.Index]bool
	script     *faulty.Script // nil if there is none
	recording  recording
}

func newWorld(p *plan, dir string, logs *trace) (w *world, err error) {
	w = &world{plan: p, dir: dir, logs: logs, trace: logs.logger("test", nil), members: map[nodeID]*member{}, honestKeys: map[keys.Index]bool{}}
	if w.genesis, err = p.genesis(); err != nil {
		return nil, err
	}
	w.ctx, w.end = context.WithCancel(context.Background())
	w.judge = newJudge(func(f *failure) {
		w.trace.Error("FAILURE", "what", f)
		w.end()
	})
	w.net = virtualnet.New(virtualnet.Config{Seed: uint64(p.seed), Link: p.link})
	for i, n := range p.nodes {
		w.addMachine(n.uplink, nodeID(i).String())
	}
	for _, id := range p.with(twinned) {
		w.addMachine(p.nodes[id].uplink, id.String()+"'")
	}
	w.weather = weather{plan: p, net: w.net, machines: w.machines}

	honestPeers := map[string]nodeID{}
	for _, id := range p.with(honest) {
		honestPeers[w.peers[id].ID.String()] = id
		w.members[id] = &member{
			world: w, id: id, machine: w.machines[id], dir: filepath.Join(dir, id.String()),
			log: logs.logger(id.String(), watchLog(w.judge, id, honestPeers)),
		}
		if p.nodes[id].stake > 0 {
			w.members[id].key = w.genesis.Lottery.PublicKey(p.key(id))
			index, _ := w.genesis.Roster().Find(w.members[id].key)
			w.honestKeys[index] = true
		}
	}
	return w, nil
}

func (w *world) addMachine(uplink virtualnet.Speed, name string) {
	m := w.net.NewMachine(uplink)
	id, _ := peer.IDFromPrivateKey(w.identity(int(m.ID()))) // an Ed25519 key always has one
	w.machines, w.peers = append(w.machines, m), append(w.peers, peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{m.Addr()}})
	w.logs.name(id, name)
}

func (w *world) identity(machine int) crypto.PrivKey {
	secret := w.plan.seed.secret("identity", machine).Derive("host")
	key, _ := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(secret[:])) // only a wrong length fails
	return key
}

func (w *world) infos(ids []nodeID) (infos []peer.AddrInfo) {
	for _, id := range ids {
		infos = append(infos, w.peers[id])
	}
	return infos
}

func (w *world) addrs(ids []nodeID) (addrs []multiaddr.Multiaddr) {
	for _, info := range w.infos(ids) {
		addrs = append(addrs, multiaddr.StringCast(fmt.Sprintf("%s/p2p/%s", info.Addrs[0], info.ID)))
	}
	return addrs
}

// nodeConfig lacks only a host. All that the plan does not draw is left at its default.
func (w *world) nodeConfig(id nodeID, dir string, log *slog.Logger) node.Config {
	p, n := w.plan, w.plan.nodes[id]
	cfg := node.Config{Genesis: w.genesis, Key: p.key(id), DataDir: dir, Logger: log, UnsafeNoSync: !p.real}
	if p.protocol == eligibility.Chain {
		cfg.App = new(ledger)
	}
	cfg.Network.Static, cfg.Network.Bootstrap = w.addrs(n.static), w.addrs(n.bootstrap)
	var private []peer.ID
	for _, other := range n.static {
		if p.nodes[other].hidden {
			private = append(private, w.peers[other].ID)
		}
	}
	hide(&cfg.Network, n.hidden, private)
	return cfg
}

// journaled tells the judge, and the script, of an honest node's attempts.
func (w *world) journaled(id nodeID, k consensus.Instance, records []consensus.Record) {
	for _, r := range records {
		if r.Attempt.IsZero() {
			continue
		}
		if w.judge.journaled(id, k, r.Attempt); w.script != nil {
			w.script.SawAttempt(k, r.Attempt)
		}
	}
}

func (w *world) applied(id nodeID, b *chain.Block) {
	w.judge.decided(b.Height, decision{value: consensus.HashValue(b.Hash()), first: id, byFaulty: !w.honestKeys[b.Author], size: b.Size()})
	w.judge.holds(b.Height, entriesOf(b), b.Txs, w.envelopes())
	for _, e := range b.Evidence {
		if w.honestKeys[e.Validator] {
			w.judge.failf(equivocation, "block %d holds evidence against the honest validator %d", b.Height, e.Validator)
		}
	}
}

func (w *world) agreed(id nodeID, k consensus.Instance, bit consensus.Bit) {
	w.judge.agreed(id, k, bit, w.plan.unanimous(k))
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return ctx.Err() == nil
	}
}
