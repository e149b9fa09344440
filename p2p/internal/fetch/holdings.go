package fetch

import (
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// sharedMemory is what a group of transfers may hold, in bytes. One alone may hold more, or
// the largest block could not pass.
const sharedMemory = 12 << 20

// holdings keeps a group of transfers within their memory by ending the oldest. To refuse
// the newest would let those that never finish keep out all others.
type holdings struct {
	// limit is in bytes, if it is more than sharedMemory.
	limit int

	mu    sync.Mutex // guards the rest, and each holding
	list  []*holding
	total int
}

type holding struct {
	group *holdings
	size  int
	end   func()
}

func (h *holdings) add(end func()) *holding {
	h.mu.Lock()
	defer h.mu.Unlock()
	one := &holding{group: h, end: end}
	h.list = append(h.list, one)
	return one
}

func (one *holding) resize(size int) {
	h := one.group
	var ended []*holding
	h.mu.Lock()
	if one.size != size && slices.Contains(h.list, one) {
		h.total, one.size = h.total+size-one.size, size
		h.list = slices.DeleteFunc(h.list, func(other *holding) bool {
			if h.total <= max(h.limit, sharedMemory) || other == one || other.size == 0 {
				return false
			}
			h.total, ended = h.total-other.size, append(ended, other)
			return true
		})
	}
	h.mu.Unlock()
	for _, other := range ended {
		other.end()
	}
}

func (one *holding) release() {
	h := one.group
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.Index(h.list, one); i >= 0 {
		h.list, h.total = slices.Delete(h.list, i, i+1), h.total-one.size
	}
}

// memory has a group for the strangers, one for the friends by merit, and one for each
// named friend.
type memory struct {
	// friendsLimit is that of the friends' groups.
	friendsLimit int

	mu     sync.Mutex // guards groups
	groups map[groupKey]*holdings
}

type groupKey struct {
	named   peer.ID
	byMerit bool
}

// hold adds a transfer to its peer's group. Release it when it is over.
func (m *memory) hold(p peer.ID, standing peers.Standing, end func()) *holding {
	key, limit := groupKey{byMerit: standing.ByMerit()}, m.friendsLimit
	switch standing {
	case peers.Named:
		key.named = p
	case peers.Stranger:
		limit = 0
	}
	m.mu.Lock()
	if m.groups == nil {
		m.groups = map[groupKey]*holdings{}
	}
	if m.groups[key] == nil {
		m.groups[key] = &holdings{limit: limit}
	}
	group := m.groups[key]
	m.mu.Unlock()
	return group.add(end)
}
