package mempool

import (
	"cmp"
	"time"
)

// A link that a peer contradicts holds for disputeTime more. If that peer is less trusted
// than the one that gave it, it holds for weakDisputeTime, and then for as long as it leads
// to no gap or cycle. So a false link delays, and never buries.
const (
	disputeTime     = 3 * time.Second
	weakDisputeTime = 15 * time.Second
)

// A dispute has the times at which a link gives way, which are zero while nobody contradicts it.
type dispute struct {
	ends, weakEnds time.Time
}

// reconsider weighs what an offer says of a waiting transaction's place.
func (p *Pool) reconsider(e *entry, o Offer, now time.Time) {
	holder, before := e.share.source.Class, e.predecessor()
	if o.Source.Class < holder {
		e.dispute = dispute{}
		p.follow(e, o.After)
		return
	}
	if holder == Local || before == nil || before.hash == o.After {
		return
	}
	if other := p.find(o.After); other != nil && other.state == passed && other.predecessor() == before {
		return
	}
	if o.Source.Class > holder {
		e.weakEnds = cmp.Or(e.weakEnds, now.Add(weakDisputeTime))
	} else {
		e.ends = cmp.Or(e.ends, now.Add(disputeTime))
	}
}

// cutAt ends the link if that time has come, and reports whether it has.
func (e *entry) cutAt(end, now time.Time) bool {
	due := !end.IsZero() && now.After(end)
	if due {
		e.after, e.dispute = nil, dispute{}
	}
	return due
}
