// Package chaintest joins chain drivers in memory, for tests that need no libp2p.
package chaintest

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
)

// Secret is the key of test validator i.
func Secret(i int) keys.Secret { return keys.FromSeed([32]byte{1, byte(i), byte(i >> 8)}) }

// A Node is what the hub needs of a driver.
type Node interface {
	engine.Archive
	Receive(txs [][]byte) bool
}

// A Hub is a network in which each node, when anything is new, copies what it lacks
// from every node that it can reach. So it relays and repairs as a real one does.
type Hub struct {
	delay time.Duration

	mu    sync.Mutex
	ports map[int]*Port
	apart func(a, b int) bool
}

// NewHub returns a hub on which news takes about the delay.
func NewHub(delay time.Duration) *Hub { return &Hub{delay: delay, ports: map[int]*Port{}} }

// Split cuts the links for which apart is true, and mends the others. nil mends all.
// Nothing that a node gets after the call crosses a cut link.
func (h *Hub) Split(apart func(a, b int) bool) {
	h.mu.Lock()
	h.apart = apart
	h.mu.Unlock()
	h.stir()
}

func (h *Hub) stir() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, p := range h.ports {
		select {
		case p.wake <- struct{}{}:
		default:
		}
	}
}

// A Port is one node's chain.Network.
type Port struct {
	hub        *Hub
	id         int
	node       Node
	wake, quit chan struct{}
	done       sync.WaitGroup

	// The hub's lock guards these.
	pools [2]*engine.Pool // of the last height and this one
	inbox [][]byte
}

// Join connects a node.
func (h *Hub) Join(id int, node Node) *Port {
	p := &Port{hub: h, id: id, node: node, wake: make(chan struct{}, 1), quit: make(chan struct{})}
	h.mu.Lock()
	h.ports[id] = p
	h.mu.Unlock()
	p.done.Go(p.run)
	return p
}

// Close disconnects the node.
func (p *Port) Close() {
	p.hub.mu.Lock()
	delete(p.hub.ports, p.id)
	p.hub.mu.Unlock()
	close(p.quit)
	p.done.Wait()
}

// Attach is part of engine.Network, as are Multicast, Want and Retire.
func (p *Port) Attach(pool *engine.Pool) {
	p.hub.mu.Lock()
	p.pools = [2]*engine.Pool{p.pools[1], pool}
	p.hub.mu.Unlock()
	p.hub.stir()
}

// Multicast has the others look.
func (p *Port) Multicast(*engine.Pool, consensus.Verified) { p.hub.stir() }

// Want has the node look again.
func (p *Port) Want(*engine.Pool, consensus.Value) { p.hub.stir() }

// Retire does nothing.
func (p *Port) Retire(*engine.Pool) {}

// SendTransactions reaches the neighbours only.
func (p *Port) SendTransactions(txs [][]byte) {
	p.hub.mu.Lock()
	for _, peer := range p.peers() {
		peer.inbox = append(peer.inbox, txs...)
	}
	p.hub.mu.Unlock()
	p.hub.stir()
}

// peers needs the hub's lock.
func (p *Port) peers() (peers []*Port) {
	h := p.hub
	for _, id := range slices.Sorted(maps.Keys(h.ports)) {
		if id != p.id && h.linked(id, p.id) {
			peers = append(peers, h.ports[id])
		}
	}
	return peers
}

// linked needs the hub's lock.
func (h *Hub) linked(a, b int) bool { return h.apart == nil || !h.apart(a, b) && !h.apart(b, a) }

// reaches is asked between reading a peer and using what was read, as a cut may come at any time.
func (p *Port) reaches(peer *Port) bool {
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	return p.hub.linked(p.id, peer.id)
}

func (p *Port) run() {
	for {
		select {
		case <-p.quit:
			return
		case <-p.wake:
		}
		select {
		case <-p.quit:
			return
		case <-time.After(p.hub.delay):
		}
		p.hub.mu.Lock()
		peers, ours, txs := p.peers(), p.pools, p.inbox
		theirs := make([][2]*engine.Pool, len(peers))
		for i, peer := range peers {
			theirs[i] = peer.pools
		}
		p.inbox = nil
		p.hub.mu.Unlock()

		p.node.Receive(txs)
		for _, to := range ours {
			for i, peer := range peers {
				for _, from := range theirs[i] {
					p.copyPool(to, from, peer)
				}
			}
		}
		for _, peer := range peers {
			p.catchUp(peer)
		}
	}
}

func (p *Port) copyPool(to, from *engine.Pool, peer *Port) {
	if to == nil || from == nil || to.Setup().Instance != from.Setup().Instance {
		return
	}
	if held := contentsOf(from); p.reaches(peer) && held.deliver(to) {
		p.hub.stir()
	}
}

// contents are what a pool held at one time.
type contents struct {
	loose, whole []consensus.Certificate
	blocks       map[consensus.Value][]byte
}

func contentsOf(pool *engine.Pool) contents {
	var loose, whole []consensus.Certificate
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, c := range held.Claims() {
			all := consensus.Certificate{Claim: c}
			for _, v := range held.Tickets(c) {
				all.Tickets = append(all.Tickets, v.Ticket())
			}
			loose = append(loose, all)
			if cert, ok := held.Certificate(c); ok {
				whole = append(whole, cert)
			}
		}
	})
	blocks := map[consensus.Value][]byte{}
	for _, c := range loose {
		blocks[c.Claim.Value] = pool.Block(c.Claim.Value)
	}
	return contents{loose, whole, blocks}
}

// deliver reports whether anything was new. Errors are left to show as a stall.
func (held contents) deliver(to *engine.Pool) (news bool) {
	for _, c := range held.loose {
		fresh, _ := to.Deliver(c.Claim, c.Tickets)
		news = news || len(fresh) > 0
		if block := held.blocks[c.Claim.Value]; block != nil && needsBlock(to, c.Claim) {
			kept, _ := to.DeliverBlock(c.Claim.Value, block)
			news = news || kept
		}
	}
	for _, cert := range held.whole {
		fresh, _ := to.DeliverCertificate(cert)
		news = news || len(fresh) > 0
	}
	return news
}

// needsBlock keeps the hub from handing back the blocks of past iterations that a pool has dropped.
func needsBlock(pool *engine.Pool, c consensus.Claim) (needs bool) {
	pool.View(func(held *consensus.Tally, current consensus.Iteration) {
		needs = c.Iteration+1 >= current || c.Kind == consensus.Commit || !held.Highest(c.Value).IsZero()
	})
	return needs
}

func decided(pool *engine.Pool, height consensus.Instance) (whole bool) {
	if pool == nil || pool.Setup().Instance != height {
		return false
	}
	var commits consensus.Claim
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) { commits = held.Decision() })
	return pool.Block(commits.Value) != nil
}

func heightOf(n Node) consensus.Instance {
	if spans := n.Decided(); len(spans) > 0 {
		return spans[0].Last
	}
	return 0
}

// catchUp leaves the latest height to the tickets, unless the peer has lost them in a restart.
func (p *Port) catchUp(peer *Port) {
	first, last := heightOf(p.node)+1, heightOf(peer.node)
	p.hub.mu.Lock()
	pools := peer.pools
	p.hub.mu.Unlock()
	if first == last && slices.ContainsFunc(pools[:], func(pool *engine.Pool) bool { return decided(pool, last) }) {
		return
	}
	var records [][]byte
	for height := first; height <= last; height++ {
		record, err := peer.node.Export(height)
		if err != nil {
			return // the peer has just stopped
		}
		records = append(records, record)
	}
	if records != nil && p.reaches(peer) {
		_ = p.node.Import(first, records) // a failure of the node comes out of its Run
	}
}
