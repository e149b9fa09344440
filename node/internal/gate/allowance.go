package gate

import (
	"net/http"
	"net/netip"
	"sync"
)

// ipv6Site is the length of the prefix that one subscriber commonly has.
const ipv6Site = 56

// originOf is what limits are shared among: an IPv4 address, or an IPv6 site. Those
// with no IP address are one origin.
func originOf(remote string) netip.Prefix {
	from, _ := netip.ParseAddrPort(remote)
	addr := from.Addr().Unmap()
	origin, _ := addr.Prefix(min(addr.BitLen(), ipv6Site)) // the length is in range
	return origin
}

// An Allowance bounds something that requests hold. Once it is used up, a reserve of a
// quarter as much serves the origins that hold little, so that a flood shuts out only its own.
type Allowance struct {
	size int64
	what string

	mu    sync.Mutex // guards the rest
	total int64
	held  map[netip.Prefix]int64
}

const (
	reservePart = 4
	// An origin holds little with one part in smallHolderPart of the size, or with one unit.
	smallHolderPart = 64
)

// NewAllowance takes what it bounds in the plural, for its refusals.
func NewAllowance(size int64, what string) *Allowance {
	return &Allowance{size: size, what: what, held: map[netip.Prefix]int64{}}
}

// Take claims an amount for the request, and returns what gives it back.
func (a *Allowance) Take(r *http.Request, amount int64) (release func(), err error) {
	origin := originOf(r.RemoteAddr)
	a.mu.Lock()
	defer a.mu.Unlock()
	limit := a.size
	if a.held[origin]+amount <= max(a.size/smallHolderPart, 1) {
		limit += a.size / reservePart
	}
	if a.total+amount > limit {
		return nil, Refuse(http.StatusServiceUnavailable, "the peer is at its limit of %s; try again", a.what)
	}
	a.count(origin, amount)
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.count(origin, -amount)
	}, nil
}

func (a *Allowance) count(origin netip.Prefix, change int64) {
	a.total += change
	if a.held[origin] += change; a.held[origin] == 0 {
		delete(a.held, origin)
	}
}
