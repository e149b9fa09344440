package txs

import (
	"bufio"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

const (
	seenBundles = 1 << 15
	// These are how many bundles a peer may have told of that are still to be taken.
	friendPromises   = 512
	strangerPromises = 16
	// inlineBacklog is how many bundles that came in a peer's notices may wait for the node.
	inlineBacklog = 128
)

// A pull is a bundle that peers have told of, and that is on its way.
type pull struct {
	fetch *fetch.Fetch
	// announcers says of each whether it is a friend that called the bundle trusted.
	announcers map[peer.ID]bool
	vouched    bool
}

// Serve reads a peer's notices, as fast as the peer's share allows.
func (g *Gossip) Serve(ctx context.Context, s network.Stream) {
	from, in := s.Conn().RemotePeer(), bufio.NewReaderSize(s, 1024)
	// The node may have a bundle wait for one that is being pulled. Later pulls must start meanwhile.
	inline := make(chan message.Notice, inlineBacklog)
	var delivering sync.WaitGroup
	defer delivering.Wait()
	defer close(inline)
	delivering.Go(func() { g.deliverInline(ctx, from, inline) })
	for g.budgetOf(from).Wait(ctx, from) == nil {
		data, err := message.Read(in, 1+message.MaxNotice)
		if err != nil {
			g.cfg.Table.BanIfInvalid(from, err)
			return
		}
		g.budgetOf(from).Spend(from, noticeCost)
		notice, err := message.DecodeNotice(data)
		if err == nil && g.handleNotice(from, &notice) {
			inline <- notice
		}
		if g.cfg.Table.BanIfInvalid(from, err) {
			return
		}
	}
}

// deliverInline takes the notices' bundles in turn, and none once the stream is cut off.
func (g *Gossip) deliverInline(ctx context.Context, from peer.ID, notices <-chan message.Notice) {
	for n := range notices {
		if ctx.Err() == nil && !g.cfg.Table.Banned(from) && !g.taken(n) {
			g.cfg.Table.BanIfInvalid(from, g.deliver(ctx, from, n.Hash, n.Bundle, map[peer.ID]bool{from: n.Trusted}))
		}
	}
}

// taken reports whether the node has had the notice's bundle. A stranger that is first with a
// friend's bundle must not make it a stranger's.
func (g *Gossip) taken(n message.Notice) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.takenLocked(n)
}

func (g *Gossip) takenLocked(n message.Notice) bool {
	trusted, seen := g.seen.Peek(n.Hash)
	return seen && (trusted || !n.Trusted)
}

// Notice takes one from the first release's topic. Tickets come on the same stream, so it
// drops what it would have to wait for.
func (g *Gossip) Notice(from peer.ID, notice message.Notice) {
	if !g.budgetOf(from).Allow(from, noticeCost) {
		g.cfg.Counters.Transactions.Add(1)
		return
	}
	if !g.handleNotice(from, &notice) {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.promise(from) {
		return
	}
	g.cfg.Tasks.Go(func() {
		g.cfg.Table.BanIfInvalid(from, g.deliver(g.cfg.Tasks.Context(), from, notice.Hash, notice.Bundle, map[peer.ID]bool{from: notice.Trusted}))
		g.mu.Lock()
		defer g.mu.Unlock()
		g.release(from)
	})
}

// handleNotice settles whether the notice is trusted. It pulls a bundle that is only named, and
// reports whether the notice holds one that is still to be taken.
func (g *Gossip) handleNotice(from peer.ID, notice *message.Notice) bool {
	notice.Trusted = notice.Trusted && g.cfg.Table.IsFriend(from)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.takenLocked(*notice) {
		return false
	}
	if notice.Bundle != nil {
		return true
	}
	p := g.pulls[notice.Hash]
	if p != nil {
		if _, told := p.announcers[from]; told {
			return false
		}
	}
	if !g.promise(from) {
		return false
	}
	if p == nil || !p.fetch.Offer(from) {
		p = g.pull(notice.Hash, from)
	}
	if p.announcers[from] = notice.Trusted; notice.Trusted && !p.vouched {
		p.vouched = true
		g.heard.Add(1)
	}
	return false
}

// promise uses one of the peer's allowance, if it has any left. The caller holds the lock.
func (g *Gossip) promise(from peer.ID) bool {
	if n := g.promised[from]; n >= friendPromises || n >= strangerPromises && g.prepays(from) {
		g.cfg.Counters.Transactions.Add(1)
		return false
	}
	g.promised[from]++
	return true
}

func (g *Gossip) release(from peer.ID) {
	if g.promised[from]--; g.promised[from] == 0 {
		delete(g.promised, from)
	}
}

// pull starts to fetch a bundle. The caller holds the lock.
func (g *Gossip) pull(hash consensus.Hash, from peer.ID) *pull {
	p := &pull{announcers: map[peer.ID]bool{}}
	g.pulls[hash] = p
	p.fetch = g.cfg.Fetch.Start(fetch.Job{
		Request: message.Request{Kind: message.AskBundle, Hash: hash},
		Class:   fetch.Transactions, Limit: message.BundleRoom + g.cfg.MaxTx,
		Accept: func(ctx context.Context, from peer.ID, bundle []byte) (bool, error) {
			if len(bundle) == 0 {
				return false, nil // the peer no longer has it
			}
			if sha256.Sum256(bundle) != hash {
				return false, fmt.Errorf("%w bundle: its hash is not %s", consensus.ErrInvalid, hash)
			}
			g.mu.Lock()
			announcers := maps.Clone(p.announcers)
			g.mu.Unlock()
			err := g.deliver(ctx, from, hash, bundle, announcers)
			return err == nil, err
		},
		Failed: func(from peer.ID) { g.budgetOf(from).Spend(from, 4*noticeCost) },
		Ended: func(bool) {
			g.mu.Lock()
			defer g.mu.Unlock()
			if g.pulls[hash] == p {
				delete(g.pulls, hash)
			}
			for announcer := range p.announcers {
				g.release(announcer)
			}
		},
	}, from)
	return p
}

// markSeen reports whether the bundle is news, or is trusted for the first time.
func (g *Gossip) markSeen(hash consensus.Hash, trusted bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if before, seen := g.seen.Peek(hash); seen && (before || !trusted) {
		return false
	}
	g.seen.Add(hash, trusted)
	return true
}

// deliver hands a bundle to the node, and relays what was new. If all was, the bundle keeps
// its name, so that peers who hear of it from several sides pull it once.
func (g *Gossip) deliver(ctx context.Context, from peer.ID, hash consensus.Hash, bundle []byte, announcers map[peer.ID]bool) error {
	run, err := message.DecodeBundle(bundle)
	if err != nil {
		return err
	}
	trusted := announcers[from]
	for p, vouches := range announcers {
		if vouches && (!trusted || g.prepays(from) && !g.prepays(p)) {
			from, trusted = p, true
		}
	}
	var fresh []engine.TxRun
	if g.prepays(from) {
		fresh, err = g.deliverInChunks(ctx, from, trusted, run)
		if err == nil {
			g.markSeen(hash, trusted)
		}
	} else if g.markSeen(hash, trusted) {
		taken := g.cfg.Receive(from, trusted, run)
		g.budgetOf(from).Spend(from, costOf(run.Txs...)-costOf(taken.Txs...))
		fresh = appendRun(nil, taken)
	}
	if len(fresh) == 0 {
		return err
	}
	for _, part := range fresh {
		switch {
		// A peer would wait for what this node refused, and so never sends it.
		case len(part.Txs) == len(run.Txs) && part.After == run.After:
			g.broadcast(namedBundle{hash, bundle}, run, trusted, g.cfg.Table.View().Audience, announcers)
		case trusted:
			g.queue(g.trusted, cloneEach(part))
		default:
			g.queue(g.untrusted, cloneEach(part))
		}
	}
	if trusted && len(bundle) < message.MaxNotice { // one that was pulled has been counted
		g.heard.Add(1)
	}
	return err
}

// cloneEach keeps a small part of a bundle from holding all of it in memory.
func cloneEach(run engine.TxRun) engine.TxRun {
	clones := make([][]byte, len(run.Txs))
	for i, tx := range run.Txs {
		clones[i] = slices.Clone(tx)
	}
	return engine.TxRun{After: run.After, Txs: clones}
}
