package ecvrf

import (
	"encoding/binary"
	"maps"
	"sync"
)

const (
	// maxCachedKeys bounds a verifier's tables, of 3 KiB a key, to 768 KiB.
	maxCachedKeys = 256
	// A key earns its tables with this many valid proofs in one period. They
	// repay their cost in two uses, but a process of a thousand hosts has no
	// room for keys that speak only a few times.
	sightingsToCache = 8
	// periodLength is in valid proofs. It also bounds the counts, to about 150 KiB.
	periodLength = 4096
)

// A keyCache keeps the pieceTables of -Y for keys that keep recurring. A key
// leaves only after a whole period unused. Were it evicted to make room, a
// roster larger than the cache would pay for tables and never use them.
type keyCache struct {
	mu     sync.Mutex
	tables map[[KeySize]byte][]table
	// sightings counts this period's proofs by the first bytes of their key.
	// Keys that collide there only get tables sooner, or keep them longer.
	sightings map[uint64]uint16
	proofs    int
}

func prefix(key [KeySize]byte) uint64 { return binary.LittleEndian.Uint64(key[:]) }

// lookup returns the key's tables, or nil.
func (c *keyCache) lookup(key [KeySize]byte) []table {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tables[key]
}

// note counts a valid proof. Forgeries are not counted, so they displace nothing.
func (c *keyCache) note(key [KeySize]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tables == nil {
		c.tables, c.sightings = map[[KeySize]byte][]table{}, map[uint64]uint16{}
	}
	c.sightings[prefix(key)]++
	if c.sightings[prefix(key)] >= sightingsToCache && len(c.tables) < maxCachedKeys && c.tables[key] == nil {
		y, _ := decodePoint(key) // A proof has just verified under it.
		c.tables[key] = pieceTables(y.negated(), challengePieces, pointWindow)
	}
	if c.proofs++; c.proofs == periodLength {
		maps.DeleteFunc(c.tables, func(key [KeySize]byte, _ []table) bool { return c.sightings[prefix(key)] == 0 })
		clear(c.sightings)
		c.proofs = 0
	}
}
