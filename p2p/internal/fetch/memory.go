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

// A memoryPool keeps a group of transfers within their memory by ending the oldest. To refuse
// the newest would let those that never finish keep out all others.
type memoryPool struct {
	// limit is in bytes, if it is more than sharedMemory.
	limit int

	mu    sync.Mutex // guards the rest, and each reservation
	list  []*reservation
	total int
}

type reservation struct {
	group *memoryPool
	size  int
	end   func()
}

func (h *memoryPool) add(end func()) *reservation {
	h.mu.Lock()
	defer h.mu.Unlock()
	one := &reservation{group: h, end: end}
	h.list = append(h.list, one)
	return one
}

func (one *reservation) resize(size int) {
	h := one.group
	var ended []*reservation
	h.mu.Lock()
	if one.size != size && slices.Contains(h.list, one) {
		h.total, one.size = h.total+size-one.size, size
		h.list = slices.DeleteFunc(h.list, func(other *reservation) bool {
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

func (one *reservation) release() {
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

	mu     sync.Mutex // guards groups, and is never held with a pool's
	groups map[groupKey]*memoryPool
}

type groupKey struct {
	named   peer.ID
	byMerit bool
}

// reserve adds a transfer to its peer's group. Release it when it is over.
func (m *memory) reserve(p peer.ID, standing peers.Standing, end func()) *reservation {
	key, limit := groupKey{byMerit: standing.ByMerit()}, m.friendsLimit
	switch standing {
	case peers.Named:
		key.named = p
	case peers.Stranger:
		limit = 0
	}
	m.mu.Lock()
	if m.groups == nil {
		m.groups = map[groupKey]*memoryPool{}
	}
	if m.groups[key] == nil {
		m.groups[key] = &memoryPool{limit: limit}
	}
	group := m.groups[key]
	m.mu.Unlock()
	return group.add(end)
}
