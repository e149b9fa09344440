package blockstore

import (
	"cmp"
	"slices"
	"sync"
)

type table uint8

const (
	metaTable table = iota
	blockTable
	outcomeTable
	validatorTable
	offenceTable
	indexTable
	resultTable
	stubTable
	handoverTable
	tableCount
)

// A database runs transactions on tables that map numbers to bytes.
type database interface {
	view(func(tables) error) error
	update(func(tables) error) error
	close() error
}

// tables are good for one transaction, and so are the values that they return.
type tables interface {
	get(name table, key uint64) []byte
	// floor is the greatest key that is at most key, or 0.
	floor(name table, key uint64) uint64
	// ceiling is the least key that is at least key, or 0.
	ceiling(name table, key uint64) uint64
	// put deletes the key if the value is nil.
	put(name table, key uint64, value []byte) error
}

// memory is a database that needs no rollback, as none of its writes can fail.
type memory struct {
	mu   sync.RWMutex // guards rows
	rows [tableCount][]row
}

type row struct {
	key   uint64
	value []byte
}

func (m *memory) view(read func(tables) error) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return read(m)
}

func (m *memory) update(write func(tables) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return write(m)
}

func (m *memory) close() error { return nil }

func (m *memory) seek(name table, key uint64) (int, bool) {
	return slices.BinarySearchFunc(m.rows[name], key, func(r row, key uint64) int { return cmp.Compare(r.key, key) })
}

func (m *memory) get(name table, key uint64) []byte {
	if i, found := m.seek(name, key); found {
		return m.rows[name][i].value
	}
	return nil
}

func (m *memory) floor(name table, key uint64) uint64 {
	switch i, found := m.seek(name, key); {
	case found:
		return key
	case i > 0:
		return m.rows[name][i-1].key
	}
	return 0
}

func (m *memory) put(name table, key uint64, value []byte) error {
	switch i, found := m.seek(name, key); {
	case found && value == nil && i == 0:
		m.rows[name][0], m.rows[name] = row{}, m.rows[name][1:]
	case found && value == nil:
		m.rows[name] = slices.Delete(m.rows[name], i, i+1)
	case found:
		m.rows[name][i].value = value
	case value != nil:
		m.rows[name] = slices.Insert(m.rows[name], i, row{key, value})
	}
	return nil
}

func (m *memory) ceiling(name table, key uint64) uint64 {
	if i, _ := m.seek(name, key); i < len(m.rows[name]) {
		return m.rows[name][i].key
	}
	return 0
}
