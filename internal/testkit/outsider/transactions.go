package outsider

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

const (
	keptBundleBytes = 2 << 20
	// serials is how many transactions an outsider makes before they may be another's.
	serials = 1 << 24
	// supplyKey begins each of them.
	supplyKey = "o="
)

// supply makes valid transactions, and keeps the latest bundles to be pulled.
type supply struct {
	salt   uint64
	serial atomic.Uint64

	mu      sync.Mutex
	bundles map[consensus.Hash]rawpeer.Bundle
	order   []consensus.Hash
	size    int
}

// tx is a new transaction of at least size bytes. All of them set one key, so the
// application's state stays small and any growth is the node's.
func (s *supply) tx(size int) []byte {
	tx := strconv.AppendUint(append(make([]byte, 0, max(size, 16)), supplyKey...), s.salt%serials*serials+s.serial.Add(1), 36)
	return tx[:max(size, len(tx))]
}

func (s *supply) keep(b rawpeer.Bundle) consensus.Hash {
	hash := b.Hash()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bundles == nil {
		s.bundles = map[consensus.Hash]rawpeer.Bundle{}
	}
	s.bundles[hash], s.order, s.size = b, append(s.order, hash), s.size+len(b)
	for s.size > keptBundleBytes && len(s.order) > 1 {
		s.size -= len(s.bundles[s.order[0]])
		delete(s.bundles, s.order[0])
		s.order = s.order[1:]
	}
	return hash
}

func (s *supply) bundle(hash consensus.Hash) rawpeer.Bundle {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bundles[hash]
}

// batch is how many small messages go at once: at most a tenth of a second's worth.
func (o *outsider) batch() int {
	most := min(max(o.Rate.Messages/10, 1), 64)
	return between(o, (most+1)/2, most)
}

func (o *outsider) inline(tx []byte) rawpeer.Notice {
	return rawpeer.NewBundle(o.random.Uint64(), tx).Notice()
}

func freshBundles(o *outsider) behaviour { return singles(o, 1) }

func repeatedBundles(o *outsider) behaviour { return singles(o, between(o, 20, 500)) }

// singles sends each transaction alone, in so many bundles.
func singles(o *outsider, repeats int) behaviour {
	batch, size := o.batch(), min(between(o, 0, 64), o.MaxTxSize)
	var mu sync.Mutex
	var tx []byte
	sent := 0
	return doing(func(l *link) error {
		notices := make([]rawpeer.Notice, batch)
		mu.Lock()
		for i := range notices {
			if sent%repeats == 0 {
				tx = o.supply.tx(size)
			}
			notices[i], sent = o.inline(tx), sent+1
		}
		mu.Unlock()
		return l.notify(notices...)
	})
}

// GossipSub counts padding against its limit on control messages, which one such notice
// keeps to and two together break.
func paddedNotices(o *outsider) behaviour {
	padding := between(o, rawpeer.MaxRPC/4+1024, rawpeer.MaxRPC/2-1024)
	return doing(func(l *link) error {
		if err := l.spend(l.ctx, 2, 2*padding); err != nil {
			return err
		}
		first, second := o.inline(o.supply.tx(0)).RPC(padding), o.inline(o.supply.tx(0)).RPC(padding)
		return errors.Join(l.raw.SendRPC(first), l.raw.SendRPC(second))
	})
}

func smallTxs(o *outsider) behaviour {
	const txBytes = 13
	most := min(max(o.Rate.Bytes/txBytes, 1), rawpeer.MaxBundleTxs)
	return filling(o, between(o, (most+1)/2, most), 0)
}

func largeTxs(o *outsider) behaviour {
	most := min(o.MaxTxSize, o.Rate.Bytes)
	return filling(o, 1, between(o, most/8, most))
}

// filling sends bundles of so many transactions, and serves those that are pulled.
func filling(o *outsider, count, size int) behaviour {
	return doing(func(l *link) error {
		txs := make([][]byte, count)
		for i := range txs {
			txs[i] = o.supply.tx(size)
		}
		return l.offer(rawpeer.NewBundle(o.random.Uint64(), txs...))
	})
}

// offer sends a bundle in its notice, or keeps it to be pulled.
func (l *link) offer(bundle rawpeer.Bundle) error {
	if len(bundle) < rawpeer.MaxNotice {
		return l.notify(bundle.Notice())
	}
	// Kept only once it is paid for, or those of the other links could push it out.
	if err := l.spend(l.ctx, 1, len(bundle)); err != nil {
		return err
	}
	return l.raw.SendNotice(rawpeer.HashNotice(l.supply.keep(bundle)), l.route)
}

func validatorChange(o *outsider) behaviour {
	key := genesis.ValidatorsOf(o.Lottery, keys.Generate())[0].Key
	return doing(every(between(o, 100*time.Millisecond, time.Second), func(l *link) error {
		stake := oneOf[keys.Stake](o, 100, 1<<20, 1<<40)
		return l.notify(o.inline(kv.SetStake(key, stake, fmt.Sprint(o.random.Uint64()))))
	}))
}
