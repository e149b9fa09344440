package fetch

import (
	"errors"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

const (
	// A source has a few round trips to show progress, before another is asked beside it.
	hedgeRoundTrips = 3
	minHedgeDelay   = 150 * time.Millisecond
	maxHedgeDelay   = 2 * time.Second
	// penaltyFor is how long a peer that lagged or failed is asked after the others.
	penaltyFor = 30 * time.Second
	// A link on which this many requests in a row time out is made anew. After an
	// outage TCP can wait minutes to try again.
	deadLinkTimeouts = 3
)

// A rank orders the sources of an answer. The highest is asked first.
type rank uint8

const (
	penalizedStranger rank = iota
	stranger
	penalizedFriend
	earnedFriend
	provenFriend
	namedFriend
)

// rankOf takes a friend that has lagged for a stranger, unless it is a close one.
func rankOf(standing peers.Standing, penalized bool) rank {
	switch {
	case penalized && standing >= peers.Proven:
		return penalizedFriend
	case penalized:
		return penalizedStranger
	}
	return [...]rank{peers.Stranger: stranger, peers.Earned: earnedFriend, peers.Proven: provenFriend, peers.Named: namedFriend}[standing]
}

// links is what the scheduler has seen of each neighbour.
type links struct {
	each map[peer.ID]*link
	// median is the typical wait for an answer to start. It is that of the close friends if
	// there are any, so others cannot stretch it.
	median  time.Duration
	updated time.Time
}

type link struct {
	wait      time.Duration
	penalized time.Time // until when
	timeouts  int
	window    window
}

func (l *links) of(p peer.ID) *link {
	if l.each[p] == nil {
		l.each[p] = new(link)
	}
	return l.each[p]
}

// hedgeDelay is longer for transactions: a second copy costs more there than the wait.
func (l *links) hedgeDelay(class Class) time.Duration {
	hedgeDelay := min(max(hedgeRoundTrips*l.median, minHedgeDelay), maxHedgeDelay)
	if class == Transactions {
		return 3 * hedgeDelay
	}
	return hedgeDelay
}

// window is how many requests for transactions the peer may have out.
func (l *links) window(p peer.ID) int {
	if k := l.each[p]; k != nil {
		return k.window.slots()
	}
	return new(window).slots()
}

func (l *links) penalize(p peer.ID, now time.Time) { l.of(p).penalized = now.Add(penaltyFor) }

func (l *links) penalized(p peer.ID, now time.Time) bool {
	return l.each[p] != nil && now.Before(l.each[p].penalized)
}

// record learns from a transfer that is over, and reports whether its link seems dead.
func (l *links) record(t *transfer, class Class, err error, view *peers.View, now time.Time) (dead bool) {
	k := l.of(t.peer)
	if wait := time.Duration(t.first.Load()); wait > 0 {
		// Quick to rise, since a busy network must not be sent everything twice.
		k.wait = max(wait, (7*k.wait+wait)/8)
		k.window.observe(wait, class, int(t.size.Load()), now)
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		k.timeouts++
	} else if t.first.Load() > 0 {
		k.timeouts = 0
	}
	if dead = k.timeouts >= deadLinkTimeouts; dead {
		k.timeouts = 0
	}
	if now.Sub(l.updated) >= minHedgeDelay {
		l.updateMedian(view, now)
	}
	return dead
}

func (l *links) updateMedian(view *peers.View, now time.Time) {
	l.updated = now
	// A friend keeps its standing if it connects again, and so must keep its record.
	maps.DeleteFunc(l.each, func(p peer.ID, _ *link) bool { return !peers.In(view.Neighbours, p) && !view.IsFriend(p) })
	var waits []time.Duration
	for p, k := range l.each {
		if k.wait > 0 && view.TrustsReportsOf(p) && peers.In(view.Neighbours, p) {
			waits = append(waits, k.wait)
		}
	}
	if slices.Sort(waits); len(waits) > 0 {
		l.median = waits[(len(waits)-1)/2]
	}
}
