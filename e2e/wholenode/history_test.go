package wholenode

import (
	"slices"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// A history is the judge's record of what blocks held and clients were told. No run lasts as
// long as a genesis looks back, so nothing may be applied twice in any version.
type history struct {
	entries map[consensus.Hash]place
	// applied has the hash of the bytes that the application saw at each place.
	applied map[place]consensus.Hash
	places  map[action]place
	actions map[place]action
}

type place struct {
	height consensus.Instance
	index  int
}

func newHistory() history {
	return history{entries: map[consensus.Hash]place{}, applied: map[place]consensus.Hash{}, places: map[action]place{}, actions: map[place]action{}}
}

// holds notes a block's entries, and the transactions that an application was given for them.
func (j *judge) holds(k consensus.Instance, entries, txs [][]byte, envelopes bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	var want [][]byte
	for i, entry := range entries {
		at, hash := place{k, i}, chain.TxHash(entry)
		if before, ok := j.entries[hash]; ok && before != at {
			j.failLocked(twice, "the entry %s is at %v and at %v", hash, before, at)
		}
		j.entries[hash] = at
		tx, err := entry, error(nil)
		if envelopes {
			tx, err = rawpeer.OpenEntry(entry)
		}
		if err != nil || tx != nil && len(want) < i {
			j.failLocked(invalid, "the entry at %v is malformed, or follows a barrier: %v", at, err)
		} else if tx != nil {
			want, j.applied[at] = append(want, tx), chain.TxHash(tx)
		}
	}
	if !slices.EqualFunc(txs, want, slices.Equal) {
		j.failLocked(invalid, "an application was given other bytes than block %d holds", k)
	}
}

// answered notes an action's receipt. Each action has one place, which no other has.
func (j *judge) answered(id nodeID, a action, tx []byte, r chain.Receipt) {
	j.mu.Lock()
	defer j.mu.Unlock()
	at := place{r.Height, r.Index}
	if j.applied[at] != chain.TxHash(tx) {
		j.failLocked(lost, "%s says that %q is at %v, where other bytes are", id, a, at)
	} else if before, ok := j.places[a]; ok && before != at {
		j.failLocked(twice, "%s says that %q is at %v, and it was at %v", id, a, at, before)
	} else if other, ok := j.actions[at]; ok && other != a {
		j.failLocked(lost, "%s says that %q is at %v, where %q is", id, a, at, other)
	}
	j.places[a], j.actions[at] = at, a
}

// readAt notes the height of a linearizable read, and the highest that was decided before it began.
func (j *judge) readAt(id nodeID, height, decided consensus.Instance) {
	if height < decided {
		j.failf(stale, "%s read height %d after %d was decided", id, height, decided)
	}
}
