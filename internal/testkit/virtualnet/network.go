// Package virtualnet connects real libp2p hosts in memory, for tests that run in the
// virtual time of testing/synctest. It opens no socket.
//
// Its transport behaves as TCP under yamux does, without the cost of encrypting and
// framing. A connection delivers in order, a machine's streams share its uplink, and each
// stream has a window, so a reader that stops reading blocks the writer. Downlinks have
// no limit, and there is no slow start.
//
// Make the [Network] inside the bubble, and close its hosts before the bubble ends.
package virtualnet

import (
	"cmp"
	"math/rand/v2"
	"sync"
	"time"
)

const (
	// defaultWindow is what yamux starts with.
	defaultWindow = 256 << 10
	// keepAlive is how long a connection outlives its path, as with yamux's pings.
	keepAlive = 40 * time.Second
	// A lost packet is sent again after a round trip and shortestTimeout, and after twice
	// as long each further time.
	shortestTimeout = 200 * time.Millisecond
	maxRetries      = 6
)

// Config describes a [Network]. Its zero value has no delay and no limit on speed.
type Config struct {
	// Seed draws the losses.
	Seed uint64
	// Link gives the link between two machines until [Network.SetLink] changes it. The
	// lower id comes first. It must not call the network.
	Link func(a, b MachineID) Link
	// Window is how many bytes a stream may have sent and unread. The default is 256 KiB.
	Window int
}

// A Link is the path between two machines, alike in both directions.
type Link struct {
	// Delay is one way.
	Delay time.Duration
	// Loss is the chance that a packet must be sent again, which holds up all that follows
	// it on its connection.
	Loss  float64
	State LinkState
}

// A LinkState says whether a link carries anything.
type LinkState uint8

const (
	// Open carries everything.
	Open LinkState = iota
	// BlackHole carries nothing and tells nobody. Dials hang. Connections go on where they
	// stopped if it opens within 40 s, and end if it does not.
	BlackHole
	// Refusing ends connections, and refuses new ones.
	Refusing
)

// A Network is a set of machines and the links between them. It is safe for concurrent use.
type Network struct {
	cfg Config

	// mu guards all the state of this package. Nothing waits for time while holding it.
	mu       sync.Mutex
	rand     *rand.Rand
	machines []*Machine
	links    map[[2]MachineID]*Link
	// changed is closed and replaced when a path may have opened.
	changed chan struct{}
}

// New returns a network with no machines.
func New(cfg Config) *Network {
	cfg.Window = cmp.Or(cfg.Window, defaultWindow)
	return &Network{cfg: cfg, rand: rand.New(rand.NewPCG(cfg.Seed, 0)), links: map[[2]MachineID]*Link{}, changed: make(chan struct{})}
}

// Link returns the present link between two machines.
func (n *Network) Link(a, b *Machine) Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	return *n.link(a, b)
}

// SetLink changes the link between two machines, also for their open connections.
func (n *Network) SetLink(a, b *Machine, link Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	*n.link(a, b) = link
	if link.State == Refusing {
		n.drop(a, b)
	}
	n.pathsChanged(a, b)
}

// Drop ends the connections between two machines. Each side learns of it at once.
func (n *Network) Drop(a, b *Machine) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.drop(a, b)
}

// Connections counts the open ends of connections.
func (n *Network) Connections() (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.machines {
		count += len(m.conns)
	}
	return count
}

func (n *Network) drop(a, b *Machine) {
	for _, pair := range [...][2]*Machine{{a, b}, {b, a}} {
		for c := range pair[0].conns {
			if c.other.machine == pair[1] {
				c.out.discard()
				c.end(errDropped)
			}
		}
	}
}

func (n *Network) link(a, b *Machine) *Link {
	key := [2]MachineID{min(a.id, b.id), max(a.id, b.id)}
	if n.links[key] == nil {
		n.links[key] = new(Link)
		if n.cfg.Link != nil && a != b {
			*n.links[key] = n.cfg.Link(key[0], key[1])
		}
	}
	return n.links[key]
}

// pathsChanged lets what is held up on the machines' connections and dials try again.
func (n *Network) pathsChanged(machines ...*Machine) {
	for _, m := range machines {
		for c := range m.conns {
			c.out.retry()
			c.other.out.retry()
		}
	}
	close(n.changed)
	n.changed = make(chan struct{})
}

// transit draws the time that a packet takes over a link.
func (n *Network) transit(link *Link) time.Duration {
	took, timeout := link.Delay, 2*link.Delay+shortestTimeout
	for try := 0; try < maxRetries && link.Loss > 0 && n.rand.Float64() < link.Loss; try++ {
		took, timeout = took+timeout, 2*timeout
	}
	return took
}
