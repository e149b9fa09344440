package node

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

const (
	// eventBuffer is how far a subscriber may fall behind.
	eventBuffer = 1024
	// recentEvents is how many decisions a Status lists.
	recentEvents = 20
)

// An Event tells that the node has stored a decision, or applied a block.
type Event struct {
	// Height is the block's height, or the agreement's instance.
	Height consensus.Instance `json:"height"`
	// Value is the bit of an agreement, and nil for a block.
	Value *consensus.Bit `json:"value,omitempty"`
	// Hash is the hash of a block, and zero for an agreement.
	Hash consensus.Hash `json:"hash,omitzero"`
	// Iteration is the one in which an agreement was decided, and 0 for a block.
	Iteration consensus.Iteration `json:"iteration,omitzero"`
	// Txs is the number of transactions in a block.
	Txs int `json:"txs"`
	// Time is when this node learnt of it.
	Time time.Time `json:"time"`
}

// Subscribe returns the events from now on. The node waits for no subscriber: the
// channel closes if it falls 1,024 events behind, as it does when ctx ends or the
// node stops. Whatever it missed is in the store.
func (n *Node) Subscribe(ctx context.Context) <-chan Event {
	events := make(chan Event, eventBuffer)
	f := &n.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		close(events)
		return events
	}
	if f.subscribers == nil {
		f.subscribers = map[chan Event]func() bool{}
	}
	f.subscribers[events] = context.AfterFunc(ctx, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.drop(events)
	})
	return events
}

// A feed hands events to subscribers, and remembers the latest.
type feed struct {
	mu          sync.Mutex                 // guards the rest
	subscribers map[chan Event]func() bool // each with what stops the wait on its context
	recent      []Event                    // the newest first
	closed      bool
}

func (f *feed) publish(e Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.recent = slices.Insert(f.recent[:min(len(f.recent), recentEvents-1)], 0, e)
	for events := range f.subscribers {
		select {
		case events <- e:
		default:
			f.drop(events)
		}
	}
}

func (f *feed) drop(events chan Event) {
	if stop, ok := f.subscribers[events]; ok {
		stop()
		delete(f.subscribers, events)
		close(events)
	}
}

func (f *feed) latest() []Event {
	f.mu.Lock()
	defer f.mu.Unlock()
	return append([]Event{}, f.recent...)
}

func (f *feed) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	for events := range f.subscribers {
		f.drop(events)
	}
}

// lastTime is when the latest event came, or zero.
func (f *feed) lastTime() time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.recent) == 0 {
		return time.Time{}
	}
	return f.recent[0].Time
}
