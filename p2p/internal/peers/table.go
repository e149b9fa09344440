// Package peers knows who the node's neighbours are, which of them are friends, what each
// may cost, and who may not connect at all. It reads no stream: the other parts tell
// it what they see, and ask it whom to prefer.
//
// A friend is a peer that the configuration names, or one that has lately been first with
// valid tickets. Everyone else is a stranger. Ids are free, so whatever strangers get is
// bounded for all of them together, and never comes out of what friends have. Anyone can
// earn friendship and then turn, so friends by merit are few and have a joint bound too.
package peers

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/tombola-bft/tombola/p2p/internal/counters"
)

// Config names the peers that the operator has chosen, by id or by stand-in.
type Config struct {
	Static, Private, Allow []peer.ID
	// Closed refuses all peers but those above and Others, such as relays.
	Closed bool
	Others []peer.ID
	// MeritFriends is how many peers can be friends by merit.
	MeritFriends int

	// Disconnect must not block.
	Disconnect func(peer.ID)
	// Changed is told of each new view, in order. It must not block, nor change the table.
	Changed  func(before, after *View)
	Counters *counters.Set
	Logger   *slog.Logger
}

// A Table is safe for concurrent use.
type Table struct {
	cfg      Config
	view     atomic.Pointer[View]
	bans     *lru.Cache[peer.ID, time.Time]
	refusals rate.Sometimes
	// hasStandIns spares the other tables a hash in each look-up.
	hasStandIns bool
	// Waste is the budget for messages that bring nothing.
	Waste *Budget
	// Connections must be told of each that closes.
	Connections Connections

	// mu guards the rest. It is held around Changed, so it comes before the locks of the
	// relay and of catch-up. A budget never holds its own lock while it takes this one.
	mu sync.Mutex
	// Each direction has its own stream, and either may come first.
	joined       map[peer.ID]arrival
	open, mesh   map[peer.ID]bool
	firstRelease map[peer.ID]bool
	merits       map[peer.ID]*merit
	// recognised are the peers met that stand-ins name.
	recognised map[peer.ID]bool
	// instances counts the instances that have ended, and stalls the repairs that brought nothing.
	instances, stalls uint64
}

// NewTable returns one with no neighbours.
func NewTable(cfg Config) *Table {
	for _, list := range []*[]peer.ID{&cfg.Static, &cfg.Private, &cfg.Allow, &cfg.Others} {
		*list = slices.Compact(slices.Sorted(slices.Values(*list)))
	}
	t := &Table{
		cfg: cfg, joined: map[peer.ID]arrival{}, open: map[peer.ID]bool{}, mesh: map[peer.ID]bool{},
		firstRelease: map[peer.ID]bool{}, merits: map[peer.ID]*merit{}, refusals: rate.Sometimes{First: 8, Interval: time.Minute},
	}
	t.hasStandIns, t.recognised = slices.ContainsFunc(slices.Concat(cfg.Static, cfg.Private, cfg.Allow, cfg.Others), IsStandIn), map[peer.ID]bool{}
	t.bans, _ = lru.New[peer.ID, time.Time](maxBans) // only a size below 1 fails
	t.Waste = t.NewBudget(wasteRates)
	t.view.Store(t.newView())
	return t
}

// View returns the present one.
func (t *Table) View() *View { return t.view.Load() }

// IsFriend is that of the present view.
func (t *Table) IsFriend(p peer.ID) bool { return t.View().IsFriend(p) }

// Standing is that of the present view.
func (t *Table) Standing(p peer.ID) Standing { return t.View().Standing(p) }

// IsPrivate reports whether the peer's addresses must not be passed on.
func (t *Table) IsPrivate(p peer.ID) bool { return t.lists(t.cfg.Private, p) }

// IsPinned reports whether the operator wants the peer connected, however many others are.
func (t *Table) IsPinned(p peer.ID) bool { return t.lists(t.cfg.Static, p) || t.IsPrivate(p) }

func (t *Table) isNamed(p peer.ID) bool { return t.IsPinned(p) || t.lists(t.cfg.Allow, p) }

// SetJoined follows the peer's subscription to the ticket topic.
func (t *Table) SetJoined(p peer.ID, joined bool) {
	t.change(func() {
		if t.joined[p] = (arrival{time.Now(), t.instances + t.stalls}); !joined {
			delete(t.joined, p)
			if m := t.merits[p]; m != nil && !m.friend {
				delete(t.merits, p)
			}
		}
	})
}

// SetMesh follows GossipSub's mesh.
func (t *Table) SetMesh(p peer.ID, in bool) { t.change(func() { set(t.mesh, p, in) }) }

// Opened tells that the stream to the peer is open, and whether it is the first release's.
func (t *Table) Opened(p peer.ID, firstRelease bool) {
	t.change(func() {
		t.open[p] = true
		set(t.firstRelease, p, firstRelease)
	})
}

// Closed tells that the stream has ended. A lost peer leaves the mesh without a prune.
func (t *Table) Closed(p peer.ID) {
	t.change(func() {
		delete(t.open, p)
		delete(t.mesh, p)
		delete(t.firstRelease, p)
	})
}

// IsOpen reports whether the stream to the peer is.
func (t *Table) IsOpen(p peer.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[p]
}

func set(members map[peer.ID]bool, p peer.ID, in bool) {
	if delete(members, p); in {
		members[p] = true
	}
}

func (t *Table) change(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f()
	t.publish()
}

func (t *Table) publish() {
	after := t.newView()
	t.cfg.Changed(t.view.Swap(after), after)
}
