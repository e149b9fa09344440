package discovery

import (
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"

	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// learnFrom reads a failed dial of a stand-in, whose handshake names the peer that answered. It
// reports whether that is the one meant. The name is unproven, but only the true one has the
// fingerprint, and the dial that follows asks for proof.
func (d *Discovery) learnFrom(standIn peer.ID, err error) bool {
	mismatch, ok := errors.AsType[sec.ErrPeerIDMismatch](err)
	if !ok || !peers.IsStandIn(standIn) {
		return false
	}
	if peers.StandInFor(mismatch.Actual) == standIn {
		d.book.identify(mismatch.Actual)
		return true
	}
	if d.book.markMistaken(standIn) {
		d.cfg.Logger.Warn("another key answers at a configured peer's address, and is not trusted",
			"peer", nameOf(standIn), "answered", nameOf(peers.StandInFor(mismatch.Actual)))
	}
	return false
}

// nameOf gives a stand-in as the operator knows it.
func nameOf(p peer.ID) string {
	if !peers.IsStandIn(p) {
		return p.String()
	}
	f, _ := peers.FingerprintOf(p)
	return hex.EncodeToString(f[:])
}

func (b *book) identify(p peer.ID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.replaceStandIn(p)
}

// replaceStandIn gives the peer what is configured for its stand-in. An id shows its own
// fingerprint, so it does not matter who told of it.
func (b *book) replaceStandIn(p peer.ID) {
	standIn := peers.StandInFor(p)
	old := b.entries[standIn]
	if old == nil || standIn == p {
		return
	}
	delete(b.entries, standIn)
	if b.entries[p] == nil {
		b.entries[p] = &entry{}
	}
	e := b.entries[p]
	e.configured, e.static, e.bootstrap = slices.Concat(e.configured, old.configured), e.static || old.static, true
	e.next = time.Time{}
}

// markMistaken reports whether it is the first time.
func (b *book) markMistaken(p peer.ID) (first bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.entries[p]; e != nil {
		first, e.mistaken = !e.mistaken, true
	}
	return first
}
