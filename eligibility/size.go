package eligibility

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tombola-bft/tombola/keys"
)

// Thresholds is a way to choose the quorums. The zero value means [Tuned].
type Thresholds string

const (
	// Tuned takes the lowest safe quorums, which gives the smallest committee.
	Tuned Thresholds = "tuned"
	// Paper fixes the quorum at 2/3 of the committee (1/2 for [Sync]) and the
	// weak quorum at 1/3, rounded up.
	Paper Thresholds = "paper"
)

// ParseThresholds reads "tuned" or "paper", in either case.
func ParseThresholds(name string) (Thresholds, error) {
	t := Thresholds(strings.ToLower(strings.TrimSpace(name)))
	if t != Tuned && t != Paper {
		return "", fmt.Errorf("unknown thresholds %.40q: use tuned or paper", name)
	}
	return t, nil
}

// A Request describes the network for which a committee is wanted.
type Request struct {
	Protocol Protocol
	// Nodes is the number of nodes, the total stake, or Unbounded.
	Nodes keys.Stake
	// Corrupt is the share to tolerate. With max, the zero value, everyone speaks.
	Corrupt Share
	// Security is 0 for the protocol's default.
	Security   Bits
	Thresholds Thresholds
}

// Size returns the smallest committee whose every [Risk] is within the security
// asked for. If none is smaller than the network and within [MaxCommittee], it
// returns [Everyone].
//
// It uses floating point, whose last bit may differ between processors. Size a
// network once, and give each node the result.
func Size(r Request) (Committee, error) {
	c := Committee{Protocol: r.Protocol, Nodes: r.Nodes, Corrupt: r.Corrupt.Of(r.Protocol, r.Nodes)}
	if err := checkNetwork(c.Protocol, c.Nodes, c.Corrupt); err != nil {
		return Committee{}, err
	}
	thresholds, err := ParseThresholds(string(cmp.Or(r.Thresholds, Tuned)))
	if err != nil {
		return Committee{}, err
	}
	security := cmp.Or(r.Security, r.Protocol.DefaultSecurity())
	if security > MaxSecurity {
		return Committee{}, fmt.Errorf("a security of %d bits is over the limit of %d", security, MaxSecurity)
	}
	if r.Corrupt.IsMax() {
		return Everyone(r.Protocol, r.Nodes, security), nil
	}

	if c.Protocol == PhaseKing {
		c.Iterations = kingIterations(c.Nodes, c.Corrupt, security)
	}
	s := search{network: c, limit: -float64(security), largest: min(Seats(c.Nodes-1), MaxCommittee)}
	if thresholds == Paper {
		c = s.paper()
	} else {
		c = s.tuned()
	}
	if c.Size > s.largest {
		return Everyone(r.Protocol, r.Nodes, security), nil
	}
	return c, nil
}

// A search looks for the smallest sampled committee. Finding none, it returns
// one whose size is over largest.
type search struct {
	network Committee
	limit   float64
	largest Seats
}

// tuned cannot bisect, as whole-number quorums make a size fail where a smaller
// one passes. But safe quorums only rise with the size, and so does the size at
// which given quorums are live. Raising each in turn skips no answer.
func (s search) tuned() Committee {
	c := s.network
	c.Size = 1
	if c.Protocol == Chain {
		// A lower risk gives lower quorums, so this skips no answer either. It
		// covers most of the way, where the exact risk takes seconds.
		c = s.climb(c, Committee.leastForgedChainQuorum)
	}
	return s.climb(c, Committee.forgedQuorum)
}

func (s search) climb(c Committee, risk func(Committee) func(Seats) float64) Committee {
	for c.Size <= s.largest {
		forged := risk(c)
		c.Quorum = least(c.Quorum, func(t Seats) bool { return forged(t) <= s.limit })
		if c.Protocol.usesWeakQuorum() {
			c.Quorum = least(c.Quorum, func(t Seats) bool { return c.corruptQuorum(t) <= s.limit })
			c.WeakQuorum = least(c.WeakQuorum, func(w Seats) bool { return c.forgedWeakQuorum(w) <= s.limit })
		}
		if c.live(s.limit) {
			break
		}
		c.Size = least(c.Size, func(size Seats) bool {
			larger := c
			larger.Size = size
			return size > s.largest || larger.live(s.limit)
		})
	}
	return c
}

// paper bisects among sizes that are equal modulo 6, whose quorums round alike.
func (s search) paper() Committee {
	best := s.largest + 1
	for first := Seats(1); first <= 6; first++ {
		best = min(best, first+6*least(0, func(i Seats) bool {
			c := s.paperAt(first + 6*i)
			return c.Size >= best || c.live(s.limit) && c.safe(s.limit)
		}))
	}
	return s.paperAt(best)
}

func (s search) paperAt(size Seats) Committee {
	c := s.network
	c.Size, c.Quorum = size, (2*size+2)/3
	if c.Protocol == Sync {
		c.Quorum = (size + 1) / 2
	}
	if c.Protocol.usesWeakQuorum() {
		c.WeakQuorum = (size + 2) / 3
	}
	return c
}

// least returns the lowest k from start up at which holds is true. It must be
// true somewhere, and stay true from there on.
func least(start Seats, holds func(k Seats) bool) Seats {
	low, high := start, start
	for stride := Seats(1); !holds(high); stride *= 2 {
		low, high = high+1, high+stride
	}
	for low < high {
		if middle := (low + high) / 2; holds(middle) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return high
}
