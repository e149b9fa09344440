package txs

import (
	"sync"

	"github.com/tombola-bft/tombola/consensus"
)

// cacheLimit is in bytes.
const cacheLimit = 32 << 20

// A cache keeps the latest bundles that the node has told of, for peers to pull.
type cache struct {
	mu      sync.Mutex // guards the rest
	bundles map[consensus.Hash][]byte
	order   []consensus.Hash // the oldest first
	size    int
}

func (c *cache) keep(hash consensus.Hash, bundle []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bundles == nil {
		c.bundles = map[consensus.Hash][]byte{}
	}
	if c.bundles[hash] != nil {
		return
	}
	c.bundles[hash], c.order, c.size = bundle, append(c.order, hash), c.size+len(bundle)
	for c.size > cacheLimit && len(c.order) > 1 {
		c.size -= len(c.bundles[c.order[0]])
		delete(c.bundles, c.order[0])
		c.order = c.order[1:]
	}
}

func (c *cache) get(hash consensus.Hash) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bundles[hash]
}
