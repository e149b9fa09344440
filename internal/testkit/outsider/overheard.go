package outsider

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

const keptFrames = 64

// overheard is all that an outsider knows of the agreement under way.
type overheard struct {
	mu      sync.Mutex
	latest  consensus.Instance
	senders keys.Index      // at least so many validators exist
	frames  []rawpeer.Frame // with tickets, oldest first
	updated time.Time
}

// frame takes note of a frame, and reports whether its first ticket is news.
func (h *overheard) frame(f rawpeer.Frame) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(f.Tickets) == 0 || slices.ContainsFunc(h.frames, func(old rawpeer.Frame) bool {
		return old.Instance == f.Instance && old.Tickets[0].Sender == f.Tickets[0].Sender && old.Claim == f.Claim
	}) {
		return false
	}
	for _, t := range f.Tickets {
		h.senders = max(h.senders, t.Sender+1)
	}
	f.Have, f.Want = nil, nil
	h.latest, h.frames, h.updated = max(h.latest, f.Instance), append(h.frames[max(0, len(h.frames)-keptFrames+1):], f), time.Now()
	return true
}

func (h *overheard) summary(s rawpeer.Summary) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, span := range s.Decided {
		h.latest = max(h.latest, span.Last+1)
	}
}

// stale reports whether nothing has been heard for so long. Only one caller is told.
func (h *overheard) stale(age time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.updated) < age {
		return false
	}
	h.updated = time.Now()
	return true
}

// instance is the latest known to have begun.
func (h *overheard) instance() consensus.Instance {
	h.mu.Lock()
	defer h.mu.Unlock()
	return max(h.latest, 1)
}

// validators lists those known to exist, as far as a frame can hold them.
func (h *overheard) validators() []keys.Index {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := make([]keys.Index, min(max(h.senders, 1), rawpeer.MaxFrameTickets))
	for i := range all {
		all[i] = keys.Index(i)
	}
	return all
}

// recall picks one of the latest so many frames.
func (h *overheard) recall(random *rand.Rand, latest int) (f rawpeer.Frame, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.frames) == 0 {
		return f, false
	}
	return h.frames[len(h.frames)-1-random.IntN(min(latest, len(h.frames)))], true
}
