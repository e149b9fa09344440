package p2p

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	// A bundle goes out bundlePause after the one before, and takes no further
	// transaction once it holds bundleBytes or bundleCount.
	bundlePause = 10 * time.Millisecond
	bundleBytes = 512 << 10
	bundleCount = 4096
	// Each bundle of another node adds bundleShare to the pause, up to longestBundlePause.
	bundleShare        = 4 * time.Millisecond
	longestBundlePause = time.Second

	// maxNotice is the limit on a whole GossipSub message. It holds a bundle that fits,
	// or else the hash of one, which the receiver pulls from the peer that told it. So
	// a large bundle arrives once, not once for each mesh peer.
	maxNotice    = 1024
	noticeInline = 0
	noticeHash   = 1

	// These two are in bytes.
	pendingLimit = 64 << 20
	bundleCache  = 32 << 20
	// maxPulls is how many bundles are pulled or checked at once.
	maxPulls = 24
)

// transactions gossips them in bundles.
type transactions struct {
	n     *Network
	topic *pubsub.Topic
	wake  chan struct{}
	pulls chan struct{}
	heard atomic.Int64 // useful bundles, in the present pause

	mu          sync.Mutex
	pending     [][]byte
	pendingSize int
	bundles     map[consensus.Hash][]byte
	order       []consensus.Hash // of the bundles, oldest first
	cached      int
}

func newTransactions(n *Network) *transactions {
	return &transactions{n: n, wake: make(chan struct{}, 1), pulls: make(chan struct{}, maxPulls), bundles: map[consensus.Hash][]byte{}}
}

func (t *transactions) join(router *pubsub.PubSub) (err error) {
	if err := router.RegisterTopicValidator(transactionTopic, t.validate); err != nil {
		return err
	}
	if t.topic, err = router.Join(transactionTopic); err != nil {
		return err
	}
	// The validator has delivered them already, so there is nothing to subscribe for.
	_, err = t.topic.Relay()
	return err
}

// SendTransactions gossips transactions, which the caller must not change
// afterwards. It never blocks. Delivery is not promised: send again what stays pending.
func (n *Network) SendTransactions(txs [][]byte) {
	t := n.transactions
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, tx := range txs {
		if t.pendingSize+len(tx) > pendingLimit || len(tx) > n.cfg.MaxBlockSize {
			n.counters.transactions.Add(1)
			continue
		}
		t.pending, t.pendingSize = append(t.pending, tx), t.pendingSize+len(tx)
	}
	signal(t.wake)
}

func (t *transactions) run() {
	for {
		select {
		case <-t.n.ctx.Done():
			return
		case <-t.wake:
		}
		for txs := t.take(); len(txs) > 0; txs = t.take() {
			// GossipSub will not carry the same bytes twice, hence the nonce.
			bundle := encodeBundle(rand.Uint64(), txs)
			notice := append([]byte{noticeInline}, bundle[:min(len(bundle), maxNotice)]...)
			if len(notice) > maxNotice {
				hash := consensus.Hash(sha256.Sum256(bundle))
				t.keep(hash, bundle)
				notice = append([]byte{noticeHash}, hash[:]...)
			}
			if t.topic.Publish(t.n.ctx, notice) != nil {
				t.n.counters.transactions.Add(uint64(len(txs)))
			}
		}
		t.pause()
	}
}

// pause yields to the bundles of others, those heard meanwhile and those still being
// pulled. Every node pays for each bundle, so with many senders they must be fewer and larger.
func (t *transactions) pause() {
	t.heard.Store(0)
	end := time.Now().Add(longestBundlePause)
	for wait := bundlePause; wait > 0; wait = min(time.Duration(t.heard.Swap(0)+int64(len(t.pulls)/2))*bundleShare, time.Until(end)) {
		select {
		case <-t.n.ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (t *transactions) take() [][]byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	count, size := 0, 0
	for ; count < min(len(t.pending), bundleCount) && size < bundleBytes; count++ {
		size += len(t.pending[count])
	}
	txs := t.pending[:count:count]
	if t.pending, t.pendingSize = t.pending[count:], t.pendingSize-size; len(t.pending) == 0 {
		t.pending = nil
	}
	return txs
}

func (t *transactions) keep(hash consensus.Hash, bundle []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bundles[hash] != nil {
		return
	}
	t.bundles[hash], t.order, t.cached = bundle, append(t.order, hash), t.cached+len(bundle)
	for t.cached > bundleCache && len(t.order) > 1 {
		t.cached -= len(t.bundles[t.order[0]])
		delete(t.bundles, t.order[0])
		t.order = t.order[1:]
	}
}

func (t *transactions) bundle(hash consensus.Hash) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.bundles[hash]
}

// validate hands a bundle to the node. GossipSub relays it only if the node wants it to.
func (t *transactions) validate(ctx context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
	n := t.n
	if from == n.host.ID() {
		return pubsub.ValidationAccept
	}
	if !n.begin() {
		return pubsub.ValidationIgnore
	}
	defer n.tasks.Done()
	select {
	case t.pulls <- struct{}{}:
		defer func() { <-t.pulls }()
	case <-ctx.Done():
		return pubsub.ValidationIgnore
	}
	bundle, hash, err := t.open(from, m.GetData())
	var txs [][]byte
	if err == nil {
		txs, err = decodeBundle(bundle)
	}
	if err != nil {
		n.blame(from, err)
	}
	if err != nil || !n.cfg.Transactions(txs) {
		n.guard.waste(from, wasteRequest+len(bundle)/(16*wasteBytes))
		return pubsub.ValidationIgnore
	}
	t.heard.Add(1)
	if hash != (consensus.Hash{}) {
		t.keep(hash, bundle)
	}
	return pubsub.ValidationAccept
}

// open returns the bundle that a notice holds, or pulls the one that it names.
func (t *transactions) open(from peer.ID, notice []byte) (bundle []byte, hash consensus.Hash, err error) {
	switch {
	case len(notice) > 0 && notice[0] == noticeInline:
		return notice[1:], hash, nil
	case len(notice) != 1+len(hash) || notice[0] != noticeHash:
		return nil, hash, fmt.Errorf("%w: not a notice of transactions", wire.ErrMalformed)
	}
	hash = consensus.Hash(notice[1:])
	switch bundle, err = t.n.ask(from, request{kind: askBundle, hash: hash}); {
	case err != nil:
	case len(bundle) == 0:
		err = fmt.Errorf("the peer no longer has bundle %s", hash)
	case sha256.Sum256(bundle) != hash:
		err = fmt.Errorf("%w bundle: its hash is not %s", consensus.ErrInvalid, hash)
	}
	return bundle, hash, err
}

func encodeBundle(nonce uint64, txs [][]byte) []byte {
	size := 16
	for _, tx := range txs {
		size += len(tx) + 4
	}
	return appendList(binary.BigEndian.AppendUint64(make([]byte, 0, size), nonce), txs)
}

func decodeBundle(bundle []byte) ([][]byte, error) {
	r := wire.NewReader(bundle)
	r.Fixed(8)
	txs := readList(r, bundleCount)
	return txs, r.Finish()
}
