// Package outsider plays peers that have no stake and misbehave, for tests against nodes
// that the test itself has started. It dials only the targets that it is given.
//
// [Run] works on any libp2p host, and under testing/synctest. [HoldIdle] needs real sockets.
package outsider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// Config describes one outsider.
type Config struct {
	Kind Kind
	// Seed varies the sizes, pauses and routes. Outsiders with different seeds send
	// different transactions. With an even one it speaks as the first release does, and
	// with an odd one as later releases do.
	Seed      uint64
	NetworkID consensus.Hash
	Targets   []peer.AddrInfo
	// NewHost makes a host with a fresh identity, which Run closes.
	NewHost func() (host.Host, error)
	Rate    Rate

	// MaxBlockSize and MaxTxSize are those of the genesis, by default 4 MiB and a quarter
	// of the block. Transactions are those of chain/kv.
	MaxBlockSize, MaxTxSize int
	// Lottery is that of the genesis, for ValidatorChange. It may be nil for the default one.
	Lottery eligibility.Lottery
}

// A Rate bounds what an outsider sends to all its targets together, each second. Each
// notice, frame, request and stream is a message. The defaults are 200 and 256 KiB.
type Rate struct{ Messages, Bytes int }

// Stats say what an outsider did, so that a test can tell that it was not idle.
type Stats struct {
	// Identities counts its hosts, and Links the times that one of them joined a target.
	Identities, Links int
	// Messages and Bytes are what it tried to send, not counting its greetings.
	Messages, Bytes int
	// Withheld counts the answers that it stalled or trickled.
	Withheld int
	// Learned holds the peers whose addresses AddressSeeker was told.
	Learned map[peer.ID]bool
}

// comebackPause lies between one identity and the next, and between two dials of a target.
const comebackPause = time.Second

// outsider is what outlives an identity.
type outsider struct {
	Config
	behaviour
	random *rand.Rand
	pacer  pacer
	heard  overheard
	supply supply

	mu    sync.Mutex
	stats Stats
}

// Run misbehaves until ctx ends, and leaves no goroutine behind. When a target cuts it
// off, it comes back under a fresh identity. Only a bad Config or NewHost makes it fail.
func Run(ctx context.Context, cfg Config) (Stats, error) {
	if cfg.NewHost == nil || len(cfg.Targets) == 0 {
		return Stats{}, errors.New("an outsider needs NewHost and a target")
	}
	cfg.Rate = Rate{cmp.Or(cfg.Rate.Messages, 200), cmp.Or(cfg.Rate.Bytes, 256<<10)}
	cfg.MaxBlockSize = cmp.Or(cfg.MaxBlockSize, 4<<20)
	cfg.MaxTxSize = cmp.Or(cfg.MaxTxSize, cfg.MaxBlockSize/4)
	if min(cfg.Rate.Messages, cfg.Rate.Bytes, cfg.MaxBlockSize, cfg.MaxTxSize) < 0 {
		return Stats{}, errors.New("an outsider's rates and sizes cannot be negative")
	}
	o := &outsider{Config: cfg, random: rand.New(&sharedSource{source: rand.NewPCG(cfg.Seed, 0)}), pacer: pacer{rate: cfg.Rate}}
	o.stats.Learned, o.supply.salt = map[peer.ID]bool{}, o.random.Uint64()
	draw, ok := behaviours[cfg.Kind]
	if !ok {
		return Stats{}, fmt.Errorf("there is no outsider of kind %q", cfg.Kind)
	}
	o.behaviour = draw(o)
	for ctx.Err() == nil {
		if err := o.live(ctx); err != nil {
			return o.stats, err
		}
		if o.lifetime == 0 {
			_ = sleep(ctx, comebackPause)
		}
	}
	return o.stats, nil
}

func (o *outsider) dialect() rawpeer.Dialect {
	if o.Seed%2 == 0 {
		return rawpeer.FirstRelease
	}
	return rawpeer.LaterRelease
}

func (o *outsider) count(f func(*Stats)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	f(&o.stats)
}

// spend waits until the rate allows so much to be sent.
func (o *outsider) spend(ctx context.Context, messages, bytes int) error {
	if err := sleep(ctx, o.pacer.reserve(messages, bytes)); err != nil {
		return err
	}
	o.count(func(s *Stats) { s.Messages, s.Bytes = s.Messages+messages, s.Bytes+bytes })
	return nil
}

// between draws from low to high, both included.
func between[T ~int | ~int64](o *outsider, low, high T) T {
	return low + T(o.random.Int64N(int64(max(high-low, 0))+1))
}

func oneOf[T any](o *outsider, choices ...T) T { return choices[o.random.IntN(len(choices))] }

func (o *outsider) randomHash() (h consensus.Hash) {
	for i := range h {
		h[i] = byte(o.random.Uint32())
	}
	return h
}

type sharedSource struct {
	mu     sync.Mutex
	source rand.Source
}

func (s *sharedSource) Uint64() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.source.Uint64()
}
