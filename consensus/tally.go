package consensus

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Tally is what a node holds: tickets, the certificates that they make, and
// verdicts on blocks. Machines only read it, so nodes with one view can share one.
// It is not safe for concurrent use.
type Tally struct {
	setup *Setup
	epoch *byte // groups of another epoch are shared with a clone

	groups     map[Claim]*group
	latest     *group // the last one added to, which spares most look-ups; it may be nil
	values     values // only on blocks: bits cannot exceed two
	proposals  map[Iteration][]Verified
	blocks     map[Value]Verdict
	turnouts   map[Iteration]turnout // only on blocks
	candidates []Candidate

	highest  map[Value]Claim
	best     Claim
	entry    Claim
	decision Claim
}

type group struct {
	epoch   *byte
	claim   Claim
	tickets []Verified
	places  map[keys.Index]int32
	seats   eligibility.Seats
}

// A turnout is the seats of those who have voted in an iteration, and of the leading value.
type turnout struct{ all, leading eligibility.Seats }

// A Verdict is a node's own opinion of a block that it holds.
type Verdict struct {
	Valid  bool
	Author keys.Index
	// Provisional marks a refusal that holds for one iteration only.
	Provisional bool
}

// An Admission says whether a loose ticket counts.
type Admission uint8

// The admissions.
const (
	Admitted   Admission = iota
	Duplicate            // its sender is counted for this claim already
	TooEarly             // it is more than one iteration ahead
	ThirdValue           // its sender is counted for two other values
)

// NewTally returns an empty tally.
func NewTally(setup *Setup) *Tally {
	return &Tally{
		setup: setup, epoch: new(byte),
		groups: map[Claim]*group{}, values: newValues(), proposals: map[Iteration][]Verified{},
		blocks: map[Value]Verdict{}, highest: map[Value]Claim{}, turnouts: map[Iteration]turnout{},
	}
}

// Clone returns a tally that can change apart from t. Tickets are copied only
// when one of the two adds to them.
func (t *Tally) Clone() *Tally {
	c := *t
	t.epoch, c.epoch = new(byte), new(byte)
	c.groups, c.values, c.proposals = maps.Clone(t.groups), t.values.clone(), maps.Clone(t.proposals)
	c.blocks, c.highest, c.turnouts = maps.Clone(t.blocks), maps.Clone(t.highest), maps.Clone(t.turnouts)
	return &c
}

// Admits says what Add would do for a node in iteration current, so that a
// ticket that cannot count need not be verified.
func (t *Tally) Admits(c Claim, sender keys.Index, current Iteration) Admission {
	switch {
	case t.Has(c, sender):
		return Duplicate
	case uint64(c.Iteration) > uint64(max(current, 1))+1:
		return TooEarly
	case t.spokeTwice(c, sender):
		return ThirdValue
	}
	return Admitted
}

// Add counts a loose ticket for a node in iteration current. A corrupt node knows
// all of its future tickets, and the limits keep it from filling the tally.
func (t *Tally) Add(v Verified, current Iteration) Admission {
	a := t.Admits(v.claim, v.Sender(), current)
	if a == Admitted {
		t.count(v, t.writable(v.claim, 1))
	}
	return a
}

// AddCertificate counts the tickets of a verified certificate, free of the limits
// on loose ones: an honest node may have acted on it.
func (t *Tally) AddCertificate(tickets []Verified) {
	var g *group // of the ticket last counted
	for i, v := range tickets {
		if g == nil || g.claim != v.claim {
			if t.Has(v.claim, v.Sender()) {
				continue
			}
			g = t.writable(v.claim, len(tickets)-i)
		} else if _, counted := g.places[v.Sender()]; counted {
			continue
		}
		t.count(v, g)
	}
}

// Judge records that the node holds the block, and what it thinks of it.
func (t *Tally) Judge(block Value, verdict Verdict) { t.blocks[block] = verdict }

// Forget drops the tickets of the iterations before r. Only phase-king, which
// never looks back, can afford that.
func (t *Tally) Forget(r Iteration) {
	t.latest = nil
	maps.DeleteFunc(t.groups, func(c Claim, _ *group) bool { return c.Iteration < r })
	maps.DeleteFunc(t.proposals, func(i Iteration, _ []Verified) bool { return i < r })
}

func (t *Tally) count(v Verified, g *group) {
	c := v.claim
	g.places[v.Sender()] = int32(len(g.tickets))
	g.tickets = append(g.tickets, v)
	g.seats += v.seats
	if t.setup.OnBlocks() && c.Kind != Status {
		t.values.note(c, v.Sender())
		if c.Kind == Vote {
			o := t.turnouts[c.Iteration]
			if _, again := t.Rival(c, v.Sender()); !again {
				o.all += v.seats
			}
			o.leading = max(o.leading, g.seats)
			t.turnouts[c.Iteration] = o
		}
	}
	if c.Kind == Propose {
		ranked := append(slices.Clip(t.proposals[c.Iteration]), v)
		slices.SortStableFunc(ranked, func(a, b Verified) int { return cmp.Compare(a.rank, b.rank) })
		t.proposals[c.Iteration] = ranked
	}
	if need := t.setup.Threshold(c.Kind); g.seats >= need && g.seats-v.seats < need {
		t.certify(c)
	}
}

// writable returns c's group with room for more tickets: growing it one by one
// would cost more than counting them.
func (t *Tally) writable(c Claim, room int) *group {
	g := t.group(c)
	switch {
	case g == nil:
		g = &group{epoch: t.epoch, claim: c, places: make(map[keys.Index]int32, room)}
		t.groups[c] = g
	case g.epoch != t.epoch:
		g = &group{epoch: t.epoch, claim: c, tickets: slices.Clip(g.tickets), places: maps.Clone(g.places), seats: g.seats}
		t.groups[c] = g
	case room == 1 && len(g.tickets) == cap(g.tickets):
		room = len(g.tickets) // append would add only a quarter to a long list
	}
	g.tickets, t.latest = slices.Grow(g.tickets, room), g
	return g
}

func (t *Tally) group(c Claim) *group {
	if t.latest != nil && t.latest.claim == c {
		return t.latest
	}
	return t.groups[c]
}

func (t *Tally) certify(c Claim) {
	if c.outranks(t.highest[c.Value]) {
		t.highest[c.Value] = c
	}
	if c.outranks(t.best) {
		t.best = c
	}
	if (c.Kind == Status || c.Kind == Vote) && c.Iteration > t.entry.Iteration {
		t.entry = c
	}
	if c.Kind == Commit && t.decision.IsZero() {
		t.decision = c
	}
}

// Has reports whether the sender's ticket for c is counted.
func (t *Tally) Has(c Claim, sender keys.Index) bool {
	g := t.group(c)
	if g == nil {
		return false
	}
	_, ok := g.places[sender]
	return ok
}

// Ticket returns the sender's ticket for c.
func (t *Tally) Ticket(c Claim, sender keys.Index) (Verified, bool) {
	if g := t.group(c); g != nil {
		if i, ok := g.places[sender]; ok {
			return g.tickets[i], true
		}
	}
	return Verified{}, false
}

// Tickets returns those counted for c, in order of arrival. The slice is read-only.
func (t *Tally) Tickets(c Claim) []Verified {
	if g := t.group(c); g != nil {
		return slices.Clip(g.tickets)
	}
	return nil
}

// Seats is the weight counted for c.
func (t *Tally) Seats(c Claim) eligibility.Seats {
	if g := t.group(c); g != nil {
		return g.seats
	}
	return 0
}

// Certified reports whether a certificate for c is held.
func (t *Tally) Certified(c Claim) bool { return t.Seats(c) >= t.setup.Threshold(c.Kind) }

// Contested reports whether some validator has voted in iteration r, and not for the leading block.
func (t *Tally) Contested(r Iteration) bool { return t.turnouts[r].all > t.turnouts[r].leading }

// Split reports whether no block can get a quorum of Votes in iteration r, even if all
// who are missing vote for it. That can be known only where everyone votes.
func (t *Tally) Split(r Iteration) bool {
	o, missing := t.turnouts[r], eligibility.Seats(t.setup.Roster.Total())
	return !t.setup.Committee.Sampled() && o.leading+missing-o.all < t.setup.Committee.Quorum
}

// Certificate returns the first tickets for c that reach its threshold.
func (t *Tally) Certificate(c Claim) (Certificate, bool) {
	if !t.Certified(c) {
		return Certificate{}, false
	}
	tickets, need := t.Tickets(c), t.setup.Threshold(c.Kind)
	cert := Certificate{Claim: c, Tickets: make([]Ticket, 0, min(eligibility.Seats(len(tickets)), need))}
	var seats eligibility.Seats
	for _, v := range tickets {
		cert.Tickets = append(cert.Tickets, v.ticket)
		if seats += v.seats; seats >= need {
			break
		}
	}
	return cert, true
}

// Claims lists, in order, every claim with a ticket.
func (t *Tally) Claims() []Claim { return slices.SortedFunc(maps.Keys(t.groups), Claim.Compare) }

// Proposals returns those of iteration r, the best first. The slice is read-only.
func (t *Tally) Proposals(r Iteration) []Verified { return t.proposals[r] }

// Highest names the highest certificate of Votes or Inputs for the value, if any.
func (t *Tally) Highest(v Value) Claim { return t.highest[v] }

// Best names the highest certificate of Votes or Inputs, if any.
func (t *Tally) Best() Claim { return t.best }

// Entry names the certificate of Status or Votes from the latest iteration, if any.
func (t *Tally) Entry() Claim { return t.entry }

// Decision names the first certificate of Commits, if any.
func (t *Tally) Decision() Claim { return t.decision }
