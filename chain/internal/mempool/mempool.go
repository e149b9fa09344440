// Package mempool queues transactions until they are in a block, within limits that
// their sources share, and lets their senders wait for that. It touches nothing but its
// own memory: package intake decides what enters.
package mempool

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// ErrFull is wrapped by the error of a transaction for which there is no room.
var ErrFull = errors.New("the mempool is full")

// A Pool holds transactions in order of arrival. It is safe for concurrent use.
type Pool struct {
	full    error
	arrived chan struct{}

	mu sync.Mutex // guards the rest
	accounts
	order
	door    door
	dropped dropped
	entries map[consensus.Hash]*entry
	queue   []*entry // may hold some that have left
}

type entry struct {
	hash  consensus.Hash
	tx    []byte // nil once it has left
	added time.Time
	sent  time.Time // when it came, or was last sent from here
	// repeated tells that a peer has offered it again since then.
	repeated bool
	wait     *Wait

	link
	barrier bool

	share      *share
	prev, next *entry // in the share
	mark       uint64 // of the last pass that took it
}

// An Offer is a transaction that asks for room.
type Offer struct {
	Source Source
	Hash   consensus.Hash
	Tx     []byte
	// After names the transaction that it follows, or is zero. Local ones follow each other.
	After consensus.Hash
	// Barrier tells that no application has a say in it.
	Barrier bool
}

// A Wait is shared by all who wait for one transaction, so one who gives up leaves
// nothing behind.
type Wait struct {
	// Done is closed once Result and Err are set.
	Done   chan struct{}
	Result app.Receipt
	Err    error
}

// New returns a pool of at most so many transactions and bytes.
func New(maxTxs, maxBytes int) *Pool {
	return &Pool{
		full:     fmt.Errorf("%w: its limits are %d transactions and %d bytes; try again after the next block", ErrFull, maxTxs, maxBytes),
		accounts: accounts{limit: amount{maxTxs, maxBytes}, shares: map[Source]*share{}},
		entries:  map[consensus.Hash]*entry{},
		order:    newOrder(), dropped: newDropped(), arrived: make(chan struct{}, 1),
	}
}

// Size is the number of transactions, and their bytes.
func (p *Pool) Size() (txs, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.total.txs, p.total.bytes
}

// Has reports whether the transaction is waiting.
func (p *Pool) Has(hash consensus.Hash) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.entries[hash] != nil
}

// duplicateWindow is how long after a transaction its copies may still come by other paths.
const duplicateWindow = time.Second

// Known reports whether the offer is waiting already. If so, it passes to a source
// with a better claim, so that a flooder cannot bury it by having relayed it first.
func (p *Pool) Known(o Offer, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[o.Hash]
	if e == nil || o.Source.Class == Local {
		return e != nil // Localize moves it
	}
	if p.overBarriers(o) && o.Source != e.share.source {
		return true
	}
	holder, again := e.share, now.Sub(e.sent) >= duplicateWindow
	better := o.Source.Class < holder.source.Class
	p.reconsider(e, o, now)
	lighter := again && o.Source.Class == holder.source.Class && holder.load > p.heldBy(o.Source).plus(one(e.tx)).load(p.limit)
	if better || lighter {
		p.move(e, o.Source)
	}
	e.repeated = e.repeated || again || better
	return true
}

// overBarriers reports whether the offer is a barrier, and its source may hold no more.
func (p *Pool) overBarriers(o Offer) bool {
	s := p.shares[o.Source]
	return o.Barrier && s != nil && s.barriers >= maxBarriers[o.Source.Class]
}

func (p *Pool) move(e *entry, to Source) {
	p.release(e)
	p.charge(p.shareOf(to), e)
}

// NoRoom reports whether the offer is sure to find no room as things stand.
func (p *Pool) NoRoom(o Offer) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.free(o.Source.Class, one(o.Tx)) && p.victim(o.Source, one(o.Tx)) == nil
}

// Room returns what Add would say to each of these new transactions in turn. It
// displaces nothing, since they may yet prove invalid.
func (p *Pool) Room(offers []Offer) []error {
	p.mu.Lock()
	defer p.mu.Unlock()
	errs, all, worst := make([]error, len(offers)), amount{}, Local
	for _, o := range offers {
		all, worst = all.plus(one(o.Tx)), max(worst, o.Source.Class)
	}
	if p.free(worst, all) {
		return errs
	}
	trials, displaced := make([]entry, len(offers)), make([][]*entry, len(offers))
	for i, o := range offers {
		var ok bool
		trials[i].tx = o.Tx
		if displaced[i], ok = p.place(o.Source, &trials[i]); !ok {
			errs[i] = p.full
		}
	}
	for i := len(offers) - 1; i >= 0; i-- {
		if errs[i] == nil {
			p.release(&trials[i])
			p.restore(displaced[i])
		}
	}
	return errs
}

// Add queues a copy of the transaction, unless it is there already. A copy, since a
// small part of a large message would keep all of it in memory. In a full pool it
// displaces gossip of a lower class or a larger holder; what is Local always stays.
func (p *Pool) Add(o Offer, now time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries[o.Hash] != nil {
		return nil
	}
	if p.overBarriers(o) {
		return errBarriers
	}
	e := &entry{hash: o.Hash, tx: o.Tx, added: now, barrier: o.Barrier}
	displaced, ok := p.place(o.Source, e)
	if !ok {
		return p.full
	}
	for _, gone := range displaced {
		p.dropped.add(gone, errDisplaced)
		p.forget(gone)
		p.lose(gone)
	}
	if p.arrive(e); o.Source.Class != Local {
		e.sent = now
		p.follow(e, o.After)
	}
	e.tx = append([]byte{}, o.Tx...)
	p.entries[o.Hash], p.queue = e, append(p.queue, e)
	p.signalArrival()
	if len(p.queue) > 2*len(p.entries) {
		p.compact()
	}
	return nil
}

func (p *Pool) forget(e *entry) {
	delete(p.entries, e.hash)
	e.tx, e.share = nil, nil
}

func (p *Pool) compact() {
	if len(p.queue) > len(p.entries) {
		p.queue = slices.DeleteFunc(p.queue, func(e *entry) bool { return e.tx == nil })
	}
}

// Pin keeps a waiting transaction from being displaced, until Localize gives it its place.
func (p *Pool) Pin(hash consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.entries[hash]; e != nil && e.share.source.Class != Local {
		e.fromStranger, e.sent = e.share.source.Class == Stranger, time.Time{}
		p.move(e, Source{Class: Local})
	}
}

// Localize makes a waiting transaction the node's own, to keep and to send, and puts it after
// the others that are, unless it waits behind one that another node took. If the caller is to send it now, it returns the pool's copy and what
// that follows. It returns nil if it was local already.
func (p *Pool) Localize(hash consensus.Hash, now time.Time) (tx []byte, after consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[hash]
	if e == nil || e.share.source.Class == Local && !e.sent.IsZero() {
		return nil, after
	}
	if e.fromStranger = e.fromStranger || e.share.source.Class == Stranger; e.share.source.Class != Local || e.next != nil {
		p.move(e, Source{Class: Local})
	}
	before := e.predecessor()
	if e.sent = now; before == nil || before.state != waiting || before.share.source.Class == Local && !before.sent.IsZero() {
		e.after, e.dispute, p.lastLocal = p.lastLocal, dispute{}, e
		return e.tx, e.predecessorHash()
	}
	// It is a retry, and must not overtake what its first node took before it. Anyone can
	// forge that link, so it holds the node's other clients up briefly, or not at all.
	if e.weakEnds = now.Add(disputeTime); !e.fromStranger {
		p.lastLocal = e
	}
	return e.tx, e.predecessorHash()
}

// Watch returns the wait of a local transaction, or nil if it is not in the pool.
func (p *Pool) Watch(hash consensus.Hash) *Wait {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[hash]
	if e == nil {
		return nil
	}
	if e.wait == nil {
		e.wait = &Wait{Done: make(chan struct{})}
	}
	return e.wait
}

// Overdue returns what gossip may have lost: the transactions that are due for a block
// of room bytes, are local or repeated, and were last sent before the cutoff. It
// notes them as sent now. The rest are only waiting their turn.
func (p *Pool) Overdue(room int, cutoff, now time.Time) (vouched, strangers []engine.TxRun) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var friends, others runs
	for _, e := range p.choose(amount{p.limit.txs, room}, func(tx []byte) int { return len(tx) }) {
		class := e.share.source.Class
		if class != Local && !e.repeated || e.sent.IsZero() || !e.sent.Before(cutoff) {
			continue
		}
		into := &friends
		if class == Stranger {
			into = &others
		}
		if into.add(e, class == Local) {
			e.sent, e.repeated = now, false
		}
	}
	return friends.list, others.list
}

// Waiting returns all transactions, in the order in which blocks would take them.
func (p *Pool) Waiting() []Offer {
	p.mu.Lock()
	defer p.mu.Unlock()
	ready, held := p.sort(nil)
	offers := make([]Offer, 0, len(p.queue))
	for _, e := range append(ready, held...) {
		offers = append(offers, Offer{Source: e.share.source, Hash: e.hash, Tx: e.tx, Barrier: e.barrier})
	}
	return offers
}

// Each shows the transactions in order of arrival, for as long as more are wanted. visit
// may keep a transaction, but not change it nor call the pool.
func (p *Pool) Each(visit func(hash *consensus.Hash, tx []byte) (more bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.queue {
		if e.tx != nil && !visit(&e.hash, e.tx) {
			return
		}
	}
}

// Unspread says of each transaction whether peers are unlikely to hold it: it is not in
// the pool, or came from the node's own client after the cutoff or after such a one.
func (p *Pool) Unspread(hashes []consensus.Hash, cutoff time.Time) []bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	unspread := make([]bool, len(hashes))
	recent := false
	for i, hash := range hashes {
		e := p.entries[hash]
		local := e != nil && e.share.source.Class == Local
		recent = recent || local && e.added.After(cutoff)
		unspread[i] = e == nil || local && recent
	}
	return unspread
}

// AddedBefore returns the transactions that have waited since before the cutoff.
func (p *Pool) AddedBefore(cutoff time.Time) (hashes []consensus.Hash) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.compact()
	for _, e := range p.queue {
		if !e.added.Before(cutoff) {
			break
		}
		hashes = append(hashes, e.hash)
	}
	return hashes
}
