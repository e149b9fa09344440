package merkle

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/datadir"
)

const (
	// MaxKeySize is the longest key, in bytes. A key has at least one.
	MaxKeySize = 4 << 10
	// MaxValueSize is the longest value, in bytes.
	MaxValueSize = 32 << 20

	segmentSize = 16 << 20
	// The log is synced once it is this far ahead of the disk. What a power cut loses, the node
	// applies again.
	syncHeights = 128
	syncBytes   = 8 << 20
)

var (
	// ErrDamaged is wrapped by errors about files that do not hold what was written.
	ErrDamaged = errors.New("the state is damaged; remove its folder, and it is rebuilt from the blocks")
	// ErrClosed is the error of a store that has been closed.
	ErrClosed = errors.New("the store is closed")
)

// A Store is one application's state. Read and Answer are safe at any time. The other
// methods are for one goroutine at a time, as a chain calls them.
//
// Get, Set and Delete return no error. The first one is kept, and Seal and Commit return it.
type Store struct {
	log     *log
	lock    io.Closer
	history history

	committed state
	// live is the size of the records that the committed state uses.
	live   int64
	writes map[string][]byte
	sealed *sealed
	// logged is the height of the last batch, and synced and syncedTo tell what is on disk.
	logged, synced consensus.Instance
	syncedTo       position
	err            error
}

// sealed is a state that has yet to be committed.
type sealed struct {
	state
	batch batch
	live  int64
}

// New returns an empty store in memory.
func New() *Store {
	s := &Store{log: &log{segmentSize: segmentSize}, writes: map[string][]byte{}}
	s.history = history{states: []state{{}}, readers: map[position]int{}}
	return s
}

// Open opens the store in a folder of its own, and makes it if need be. It reads all of it.
func Open(dir string) (*Store, error) {
	s := New()
	s.log.dir = dir
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		s.lock, err = datadir.Lock(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("the state in %s: %w", dir, err)
	}
	if err := s.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("the state in %s: %w", dir, err), s.log.close(), s.lock.Close())
	}
	return s, nil
}

// Height is that of the last commit. At 0 the application sets its first state, and commits it.
func (s *Store) Height() consensus.Instance { return s.committed.height }

// RetainFrom is for a chain's Retainer: it is the height after the last that is surely on disk.
// A store in memory needs all blocks.
func (s *Store) RetainFrom() consensus.Instance {
	if s.log.dir == "" {
		return 0
	}
	return s.synced + 1
}

// Hash sums up the committed state.
func (s *Store) Hash() []byte { return new(s.committed.root.hash())[:] }

// Get returns a key's value with the writes so far, or nil if it has none. It is read-only.
func (s *Store) Get(key []byte) []byte {
	value, written := s.writes[string(key)]
	if !written {
		var err error
		value, err = View{s.committed, s.log}.Get(key)
		s.err = cmp.Or(s.err, err)
	}
	return value
}

// Set copies the key and the value, which may be empty.
func (s *Store) Set(key, value []byte) { s.write(key, append([]byte{}, value...)) }

// Delete takes a key's value away, if it has one.
func (s *Store) Delete(key []byte) { s.write(key, nil) }

func (s *Store) write(key, value []byte) {
	if len(key) == 0 || len(key) > MaxKeySize || len(value) > MaxValueSize {
		s.err = cmp.Or(s.err, fmt.Errorf("a key has 1 to %d bytes and a value up to %d, not %d and %d", MaxKeySize, MaxValueSize, len(key), len(value)))
		return
	}
	s.writes[string(key)], s.sealed = value, nil
}

// Discard forgets the writes since the last commit.
func (s *Store) Discard() { s.writes, s.sealed = map[string][]byte{}, nil }

// Seal ends a block's writes, and returns the hash of the state with them. Nothing reaches the
// disk, or a reader, before Commit.
func (s *Store) Seal(height consensus.Instance) ([]byte, error) {
	if s.err == nil && height <= s.committed.height && s.committed.height > 0 {
		s.err = fmt.Errorf("height %d does not come after %d, which is committed", height, s.committed.height)
	}
	if s.err != nil {
		return nil, s.err
	}
	next := &sealed{state: s.committed, batch: newBatch()}
	changes := make([]leaf, 0, len(s.writes))
	// In order, so that the files do not depend on chance.
	for _, key := range slices.Sorted(maps.Keys(s.writes)) {
		r, start := record{[]byte(key), s.writes[key]}, len(next.batch)
		next.batch = r.appendTo(next.batch)
		changes = append(changes, r.change(s.log.end()+position(start), len(next.batch)-start))
	}
	if changes, s.err = s.clearOldest(next, changes); s.err != nil {
		return nil, s.err
	}
	slices.SortFunc(changes, compareLeaves)
	changes = slices.CompactFunc(changes, func(a, b leaf) bool { return a.path == b.path })
	var e editor
	next.height, next.root, next.writes = height, e.apply(next.root, changes, 0), next.writes+len(changes)
	next.live, s.sealed = s.live+e.growth, next
	return new(next.root.hash())[:], nil
}

// clearOldest moves the records that are still in use from the start of the log to the batch,
// while more than half of the log is out of date. It reads about twice what the block wrote,
// so no block pays for all of it.
func (s *Store) clearOldest(next *sealed, changes []leaf) ([]leaf, error) {
	end, budget := s.log.end(), 2*len(next.batch)
	for len(s.writes) > 0 && budget > 0 && int64(end-next.oldest) > 2*s.live+int64(s.log.segmentSize) {
		b, err := s.log.batch(next.oldest)
		if err == nil {
			err = b.each(next.oldest, func(r record, at position, encoded []byte) {
				_, written := s.writes[string(r.key)]
				if _, l := s.committed.root.rank(pathOf(r.key)); l != nil && l.at == at && !written {
					changes = append(changes, leaf{end + position(len(next.batch)), l.size, l.path, l.hash})
					next.batch = append(next.batch, encoded...)
				}
			})
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w: %w", s.log.dir, ErrDamaged, err)
		}
		next.oldest, budget = next.oldest+position(len(b)), budget-len(b)
	}
	return changes, nil
}

// Commit makes the sealed state the one that is read, and writes it.
func (s *Store) Commit() error {
	next := s.sealed
	if s.err == nil && next == nil {
		return errors.New("the writes have not been sealed")
	}
	if s.err == nil && !next.batch.isEmpty() {
		s.err = s.append(next.batch, next.state)
	}
	if s.err != nil {
		return s.err
	}
	s.committed, s.live = next.state, next.live
	s.Discard()
	s.err = s.log.dropBefore(s.history.add(s.committed))
	if s.err == nil && (s.committed.height-s.synced >= syncHeights || s.log.end()-s.syncedTo >= syncBytes) {
		s.err = s.sync()
	}
	return s.err
}

func (s *Store) append(b batch, of state) error {
	b.seal(of.height, of.root.hash())
	if err := s.log.append(b); err != nil {
		return fmt.Errorf("writing the state: %w", err)
	}
	s.logged = of.height
	return nil
}

// sync also records the heights that wrote nothing.
func (s *Store) sync() error {
	if s.logged < s.committed.height {
		if err := s.append(newBatch(), s.committed); err != nil {
			return err
		}
	}
	s.synced, s.syncedTo = s.committed.height, s.log.end()
	return s.log.sync()
}

// Close saves what is committed. Call it after the node has stopped.
func (s *Store) Close() (err error) {
	if s.err == nil {
		err = s.sync()
	}
	s.err, err = ErrClosed, errors.Join(err, s.log.close())
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}
