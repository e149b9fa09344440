package ecvrf

import "testing"

func testKeys(n int) [][KeySize]byte {
	keys := make([][KeySize]byte, n)
	for i := range keys {
		keys[i] = NewPrivateKey(testSeed(i)).public
	}
	return keys
}

func (c *keyCache) noteRounds(rounds int, keys [][KeySize]byte) {
	for range rounds {
		for _, key := range keys {
			c.note(key)
		}
	}
}

func TestRareKeysGetNoTables(t *testing.T) {
	var cache keyCache
	cache.noteRounds(50, testKeys(1000))
	if len(cache.tables) != 0 {
		t.Errorf("%d of 1000 keys that take turns have tables", len(cache.tables))
	}
}

func TestForgeriesEarnNoTables(t *testing.T) {
	var verifier Verifier
	claims := testClaims(1, []byte("for"))
	for range 2 * sightingsToCache {
		verifier.Verify([]byte("against"), claims)
	}
	if len(verifier.cache.tables) != 0 {
		t.Error("forged proofs earned tables")
	}
}

func TestFullCacheTurnsOverOnlyIdleKeys(t *testing.T) {
	var cache keyCache
	keys := testKeys(maxCachedKeys + 50)
	early, late := keys[:maxCachedKeys], keys[maxCachedKeys:]

	cache.noteRounds(sightingsToCache, early)
	first := &cache.lookup(early[0])[0]
	cache.noteRounds(50, keys)
	if len(cache.tables) != maxCachedKeys || &cache.lookup(early[0])[0] != first {
		t.Fatalf("%d keys have tables, want the first %d, built once", len(cache.tables), maxCachedKeys)
	}

	cache.noteRounds(3*periodLength/len(late), late)
	if len(cache.tables) != len(late) || cache.lookup(late[0]) == nil || len(cache.sightings) > len(late) {
		t.Errorf("%d tables and %d counts, want only those of the %d keys in use", len(cache.tables), len(cache.sightings), len(late))
	}
}
