package p2p

import (
	"errors"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
)

// Honest peers waste a little too: tickets cross on the wire, and to a node that is
// catching up all news is far in the future. So waste has a budget.
const (
	wastePerSecond = 4000
	wasteBurst     = 8000

	wasteMessage = 1    // a message that is stale, early or of no use
	wasteBytes   = 1024 // this many bytes of it cost as much again
	wasteRequest = 20   // a request, or transactions, that had to be refused
	wasteStream  = 200  // a GossipSub stream that ended, since each new one is greeted

	banForInvalid = 10 * time.Minute
	banForWaste   = time.Minute
	guardedPeers  = 4096
)

var errWaste = errors.New("it sent useless messages faster than the limit")

// guard cuts off peers. Partial messages bypass GossipSub's validators and scores,
// so this is done here. Its records outlive a connection, or reconnecting would
// clear them.
type guard struct {
	n       *Network
	bans    *lru.Cache[peer.ID, time.Time]
	budgets *lru.Cache[peer.ID, *rate.Limiter]
}

func newGuard(n *Network) *guard {
	g := &guard{n: n}
	g.bans, _ = lru.New[peer.ID, time.Time](guardedPeers) // only a size below 1 fails
	g.budgets, _ = lru.New[peer.ID, *rate.Limiter](guardedPeers)
	return g
}

func (g *guard) banned(p peer.ID) bool {
	until, ok := g.bans.Peek(p)
	return ok && time.Now().Before(until)
}

// invalid is for a message that no honest node would send.
func (g *guard) invalid(p peer.ID, err error) { g.cutOff(p, banForInvalid, err) }

func (g *guard) waste(p peer.ID, cost int) {
	budget, ok := g.budgets.Get(p)
	if !ok {
		budget = rate.NewLimiter(wastePerSecond, wasteBurst)
		g.budgets.Add(p, budget)
	}
	if !budget.AllowN(time.Now(), cost) {
		g.cutOff(p, banForWaste, errWaste)
	}
}

func (g *guard) cutOff(p peer.ID, span time.Duration, err error) {
	if g.banned(p) {
		return
	}
	g.bans.Add(p, time.Now().Add(span))
	g.n.counters.cutOff.Add(1)
	g.n.log.Warn("cutting off a peer", "peer", p.String(), "for", span.String(), "reason", err.Error())
	g.n.disconnect(p)
}

func (g *guard) InterceptPeerDial(p peer.ID) bool                  { return !g.banned(p) }
func (*guard) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }
func (*guard) InterceptAccept(network.ConnMultiaddrs) bool         { return true }

func (g *guard) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return !g.banned(p)
}

func (*guard) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
