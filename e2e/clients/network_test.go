package clients

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/gologshim"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

const (
	token     = "a token that is long enough"
	linkDelay = 10 * time.Millisecond
	interval  = 100 * time.Millisecond
)

func TestMain(m *testing.M) {
	// A bubble runs one instant at a time, so further processors only hand its goroutines back and forth.
	runtime.GOMAXPROCS(1)
	// libp2p would report each kill as an error.
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	m.Run()
}

// A layout describes a network. Its zero value is one validator with the built-in store.
type layout struct {
	validators, observers int
	// family gives a network other keys.
	family  byte
	genesis genesis.Options
	mempool chain.MempoolLimits
	// wrap stands between each node and its store.
	wrap func(*kv.App) chain.Application
}

type network struct {
	t       *testing.T
	layout  layout
	genesis *genesis.Genesis
	links   *virtualnet.Network
	peers   []*peer
}

type peer struct {
	*node.Node
	network  *network
	dir      string
	secret   keys.Secret
	identity crypto.PrivKey
	machine  *virtualnet.Machine
	wire     *wire
	// kill does nothing to a peer that is down.
	kill func()
}

// start must be called in a bubble. It returns once every peer has blocks.
func start(t *testing.T, l layout) *network {
	n := &network{t: t, layout: l, links: virtualnet.New(virtualnet.Config{
		Link: func(_, _ virtualnet.MachineID) virtualnet.Link { return virtualnet.Link{Delay: linkDelay} },
	})}
	o, validators := l.genesis, max(l.validators, 1)
	for i := range validators + l.observers {
		p := &peer{network: n, dir: t.TempDir(), secret: keys.FromSeed([32]byte{l.family, byte(i), 1}), machine: n.links.NewMachine(0), wire: newWire(), kill: func() {}}
		var err error
		p.identity, _, err = crypto.GenerateEd25519Key(nil)
		must.Do(err)
		if n.peers = append(n.peers, p); i < validators {
			o.Validators = append(o.Validators, genesis.ValidatorsOf(o.Lottery, p.secret)...)
		}
	}
	o.Version, o.Chain.BlockInterval = cmp.Or(o.Version, genesis.LatestVersion), cmp.Or(o.Chain.BlockInterval, interval)
	n.genesis = must.Get(genesis.New(o))
	t.Cleanup(func() {
		for _, p := range n.peers {
			p.kill()
		}
		time.Sleep(time.Hour) // for libp2p's own timers
	})
	for _, p := range n.peers {
		p.start()
	}
	for _, p := range n.peers {
		p.reach(2)
	}
	return n
}

func (p *peer) start() {
	n := p.network
	host, store := must.Get(p.machine.NewHost(p.identity)), must.Get(kv.Open(filepath.Join(p.dir, "kv.db")))
	cfg := node.Config{Genesis: n.genesis, Key: p.secret, DataDir: filepath.Join(p.dir, "data"), App: store, Mempool: n.layout.mempool, UnsafeNoSync: true}
	if cfg.Network.Host = host; n.layout.wrap != nil {
		cfg.App = n.layout.wrap(store)
	}
	for _, other := range n.peers {
		if other != p {
			id := must.Get(libp2ppeer.IDFromPrivateKey(other.identity))
			cfg.Network.Static = append(cfg.Network.Static, multiaddr.StringCast(fmt.Sprintf("%s/p2p/%s", other.machine.Addr(), id)))
		}
	}
	running := must.Get(node.Start(context.Background(), cfg))
	ctx, stopServing := context.WithCancel(context.Background())
	socket, served := p.wire.plug(), make(chan error)
	go func() { served <- daemon.Serve(ctx, socket, running, daemon.APIOptions{Token: token}) }()
	p.Node, p.kill = running, func() {
		p.kill = func() {}
		// First the lines, so that nothing that it says while closing is heard.
		p.machine.Crash(false)
		socket.cut()
		stopServing()
		// A server may find its listener cut before it is told to stop.
		if err := <-served; err != nil && !errors.Is(err, net.ErrClosed) {
			n.t.Error(err)
		}
		if err := running.Close(); err != nil {
			n.t.Error(err)
		}
		must.Do(store.Close())
		_ = host.Close()
	}
}

func (p *peer) reach(height consensus.Instance) {
	p.network.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute+2*p.network.genesis.Chain.BlockInterval)
	defer cancel()
	if err := p.WaitFor(ctx, height); err != nil {
		p.network.t.Fatalf("at height %d of %d: %v", p.Height(), height, err)
	}
}

func clientOver(transport http.RoundTripper) *client.Client {
	return must.Get(client.New("127.0.0.1:7601", token)).With(client.Options{Transport: transport})
}

func (p *peer) client() *client.Client { return clientOver(p.wire) }

// applied waits for stragglers, and lists the transactions of all blocks.
func (p *peer) applied() (txs []string) {
	p.reach(p.Height() + 5)
	for height := range p.Height() {
		for _, tx := range must.Get(p.Block(height + 1)).Txs {
			txs = append(txs, string(tx))
		}
	}
	return txs
}

// split cuts the links between the given peers and the rest, and opens all others.
func (n *network) split(state virtualnet.LinkState, apart ...*peer) {
	side := map[*peer]bool{}
	for _, p := range apart {
		side[p] = true
	}
	for i, a := range n.peers {
		for _, b := range n.peers[:i] {
			link := virtualnet.Link{Delay: linkDelay}
			if side[a] != side[b] {
				link.State = state
			}
			n.links.SetLink(a.machine, b.machine, link)
		}
	}
}

func (n *network) heal() { n.split(virtualnet.Open) }
