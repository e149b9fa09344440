package peers

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	banFor  = 10 * time.Minute
	maxBans = 4096

	// WasteMessage is the least that a message of no use costs its sender, in points.
	WasteMessage Cost = 1
	// WasteRefusal is for a request or stream that had to be refused.
	WasteRefusal Cost = 20
	// WasteGreeting is for a new subscription or GossipSub stream, which is greeted.
	WasteGreeting Cost = 50
	// disconnectDebt is the debt of a stranger that goes on although it is not being read, as
	// by opening streams. Only closing its connection slows it.
	disconnectDebt Cost = 40_000
)

// wasteBytes of a useless message cost a further point.
const wasteBytes = 1024

// Honest peers waste a little too: tickets cross on the wire, and to a node that is
// catching up all news is far in the future.
var wasteRates = Rates{
	Friend:    Limit{PerSecond: 8000, Burst: 16_000},
	ByMerit:   Limit{PerSecond: 16_000, Burst: 48_000},
	Stranger:  Limit{PerSecond: 2000, Burst: 2000},
	Strangers: Limit{PerSecond: 4000, Burst: 8000},
}

// WasteOf is the cost of a useless message of this many bytes.
func WasteOf(size int) Cost { return WasteMessage + Cost(size/wasteBytes) }

// Charge counts waste against the peer. One that wastes more than its share is no
// longer a friend by merit.
func (t *Table) Charge(p peer.ID, cost Cost) {
	switch debt := t.Waste.Spend(p, cost); {
	case t.IsFriend(p):
		if t.Standing(p).ByMerit() && t.Waste.Overdrawn(p) {
			t.demote(p)
		}
	case debt > disconnectDebt:
		t.cfg.Disconnect(p)
	}
}

// Throttle returns once the peer may be read from again. Reading less is all that a node
// does about waste: an honest peer cannot always know what is useless here.
func (t *Table) Throttle(ctx context.Context, p peer.ID) error { return t.Waste.Wait(ctx, p) }

// Admits reports whether the peer may connect and open streams.
func (t *Table) Admits(p peer.ID) bool {
	return (!t.cfg.Closed || t.isNamed(p) || t.lists(t.cfg.Others, p)) && !t.Banned(p)
}

// AdmitsCaller is Admits for a peer that has just connected. An operator who has left one
// off the list must be able to find out, and anyone can call, so few refusals are logged.
func (t *Table) AdmitsCaller(p peer.ID) bool {
	admitted := t.Admits(p)
	if !admitted && !t.Banned(p) {
		t.refusals.Do(func() {
			log := t.cfg.Logger
			if f, ok := FingerprintOf(p); ok && t.hasStandIns {
				log = log.With("fingerprint", hex.EncodeToString(f[:]))
			}
			log.Warn("refusing a peer that the settings of this closed node do not name", "peer", p.String())
		})
	}
	return admitted
}

// Banned reports whether the peer is cut off. That outlives its connection.
func (t *Table) Banned(p peer.ID) bool {
	until, ok := t.bans.Peek(p)
	return ok && time.Now().Before(until)
}

// BanIfInvalid cuts the peer off if err shows that it sent what no honest release, earlier or
// later, could. It reports whether it does.
func (t *Table) BanIfInvalid(p peer.ID, err error) bool {
	if !errors.Is(err, consensus.ErrInvalid) && !errors.Is(err, wire.ErrMalformed) {
		return false
	}
	if !t.Banned(p) {
		t.bans.Add(p, time.Now().Add(banFor))
		t.demote(p)
		t.cfg.Counters.CutOff.Add(1)
		t.cfg.Logger.Warn("cutting off a peer", "peer", p.String(), "for", banFor.String(), "reason", err.Error())
		t.cfg.Disconnect(p)
	}
	return true
}

// Disconnect closes the connections to the peer, which may come back. It does not block.
func (t *Table) Disconnect(p peer.ID) { t.cfg.Disconnect(p) }
