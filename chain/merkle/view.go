package merkle

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// The codes of [Store.Answer].
const (
	// CodeNotFound is for a key that is not set.
	CodeNotFound app.Code = 3
	// CodeNotKept is for a height whose state is too old, or has yet to come.
	CodeNotKept app.Code = 410
)

const (
	// The states before the latest are kept for keptHeights, while all of them together
	// differ from it by no more than keptWrites. The one before the latest always is.
	keptHeights = 256
	keptWrites  = 1 << 15
)

// ErrNotKept means that the state of a height is too old, or has yet to come.
var ErrNotKept = errors.New("the state of that height is not kept")

// A View is one committed state. It is good until the call that was given it returns.
type View struct {
	state
	log *log
}

// A state is the tree after a height.
type state struct {
	height consensus.Instance
	root   *node
	// oldest is where the log's records that it uses begin.
	oldest position
	// writes counts those that led to it since the store was opened.
	writes int
}

// Height is that of the block which led to the state.
func (v View) Height() consensus.Instance { return v.height }

// Len is the number of keys.
func (v View) Len() int { return v.root.len() }

// Get returns a key's value, or nil if it has none.
func (v View) Get(key []byte) ([]byte, error) {
	_, found := v.root.rank(pathOf(key))
	if found == nil {
		return nil, nil
	}
	r, err := v.log.record(*found)
	return r.value, err
}

// Each shows every key and value, in the order of the keys' hashes, until visit fails.
func (v View) Each(visit func(key, value []byte) error) error {
	for l := range v.root.leaves {
		r, err := v.log.record(l)
		if err == nil {
			err = visit(r.key, r.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// history holds the committed states that can be read.
type history struct {
	mu     sync.Mutex // guards the rest
	states []state    // the oldest first
	// readers counts those of each position, which keep the log from there on.
	readers map[position]int
}

// add returns the position before which no state or reader needs the log.
func (h *history) add(s state) position {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.states = append(h.states, s)
	for len(h.states) > keptHeights || len(h.states) > 2 && s.writes-h.states[0].writes > keptWrites {
		h.states = slices.Delete(h.states, 0, 1)
	}
	needed := h.states[0].oldest
	for at := range h.readers {
		needed = min(needed, at)
	}
	return needed
}

func (h *history) reset(s state) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.states = []state{s}
}

func (h *history) hold(height consensus.Instance) (state, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	first, last := h.states[0].height, h.states[len(h.states)-1].height
	if height = cmp.Or(height, last); height < first || height > last {
		return state{}, fmt.Errorf("%w: only those of heights %d to %d are, and not %d", ErrNotKept, first, last, height)
	}
	s := h.states[sort.Search(len(h.states), func(i int) bool { return h.states[i].height > height })-1]
	h.readers[s.oldest]++
	s.height = height
	return s, nil
}

func (h *history) release(s state) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.readers[s.oldest]--; h.readers[s.oldest] == 0 {
		delete(h.readers, s.oldest)
	}
}

// Read calls read with the state after a recent height, or for 0 the latest that is committed.
func (s *Store) Read(height consensus.Instance, read func(View) error) error {
	held, err := s.history.hold(height)
	if err != nil {
		return err
	}
	defer s.history.release(held)
	return read(View{held, s.log})
}

// Answer is a whole Query for an application: it gives the value of the key in q.Data, at
// q.Height, and with q.Prove a proof of that value or of its absence.
func (s *Store) Answer(q app.Query) (a app.Answer, err error) {
	err = s.Read(q.Height, func(v View) (err error) {
		a.Height = v.height
		if a.Value, err = v.Get(q.Data); a.Value == nil {
			a.Code, a.Log = CodeNotFound, "the key is not set"
		}
		if err == nil && q.Prove {
			a.Proof, err = v.Prove(q.Data)
		}
		return err
	})
	if errors.Is(err, ErrNotKept) {
		return app.Answer{Code: CodeNotKept, Log: err.Error()}, nil
	}
	return a, err
}
