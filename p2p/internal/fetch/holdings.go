package fetch

import (
	"slices"
	"sync"
)

// strangersMemory is what all strangers' transfers in one direction may hold, in bytes.
// One alone may hold more, or the largest block could not pass.
const strangersMemory = 24 << 20

// holdings keeps strangers' transfers within their memory by ending the oldest. To refuse
// the newest would let those that never finish keep out all others.
type holdings struct {
	mu    sync.Mutex
	list  []*holding
	total int
}

type holding struct {
	size int
	end  func()
}

func (h *holdings) add(end func()) *holding {
	h.mu.Lock()
	defer h.mu.Unlock()
	one := &holding{end: end}
	h.list = append(h.list, one)
	return one
}

// resize does nothing for nil, which stands for a friend's transfer.
func (h *holdings) resize(one *holding, size int) {
	if one == nil {
		return
	}
	var ended []*holding
	h.mu.Lock()
	if one.size != size && slices.Contains(h.list, one) {
		h.total, one.size = h.total+size-one.size, size
		h.list = slices.DeleteFunc(h.list, func(other *holding) bool {
			if h.total <= strangersMemory || other == one || other.size == 0 {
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

func (h *holdings) remove(one *holding) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.Index(h.list, one); i >= 0 {
		h.list, h.total = slices.Delete(h.list, i, i+1), h.total-one.size
	}
}
