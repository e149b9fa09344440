// Package attendance keeps when each validator last signed and authored, and tells who is
// absent. It knows only the tickets and blocks that it is told of.
package attendance

import (
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// MaxValidators is the largest set that is followed.
	MaxValidators = 1 << 16

	// A validator is absent once it has been silent for grace and has missed missedHeights, or in
	// a sampled committee so many that it should have won missedDraws.
	grace         = 10 * time.Second
	missedHeights = 3
	missedDraws   = 20
	// rollCall is the silence after which a ticket is worth checking past the quorum.
	rollCall = 2 * time.Second
)

// A Sighting is when a validator last did something. It is zero if that is not known.
type Sighting struct {
	Height consensus.Instance `json:"height"`
	Time   time.Time          `json:"time"`
}

// A Record is one validator's attendance.
type Record struct {
	Signed, Authored Sighting
	Absent           bool
}

type entry struct {
	signed, authored Sighting
	// heard and round tell when its last ticket came, or else when it joined the set.
	heard time.Time
	round uint64
}

// A Register is safe for concurrent use.
type Register struct {
	mu        sync.Mutex // guards the rest
	roster    *keys.Roster
	committee eligibility.Committee
	entries   []entry // by place in the roster; nil if it is too long
	// latest is the highest instance for which a ticket has come, and opened when the first
	// did. rounds counts such instances, which leaves out those that the node caught up on.
	latest consensus.Instance
	opened time.Time
	rounds uint64
}

// New begins with the validators in office.
func New(roster *keys.Roster, committee eligibility.Committee) *Register {
	r := new(Register)
	r.follow(roster, committee)
	return r
}

// Follow changes the validators. Tickets of a later instance do so too.
func (r *Register) Follow(roster *keys.Roster, committee eligibility.Committee) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.follow(roster, committee)
}

func (r *Register) follow(roster *keys.Roster, committee eligibility.Committee) {
	if r.committee = committee; roster == r.roster {
		return
	}
	var entries []entry
	if roster.Len() <= MaxValidators {
		entries = make([]entry, roster.Len())
	}
	for i := range entries {
		if old := r.find(roster.Key(keys.Index(i))); old != nil {
			entries[i] = *old
		} else {
			entries[i] = entry{heard: time.Now(), round: r.rounds}
		}
	}
	r.roster, r.entries = roster, entries
}

func (r *Register) find(key keys.PublicKey) *entry {
	if r.entries == nil {
		return nil
	}
	if i, ok := r.roster.Find(key); ok {
		return &r.entries[i]
	}
	return nil
}

func (r *Register) at(roster *keys.Roster, i keys.Index) *entry {
	if roster == r.roster && int64(i) < int64(len(r.entries)) {
		return &r.entries[i]
	}
	return r.find(roster.Key(i))
}

// Signed tells of verified tickets that have just come, or been made.
func (r *Register) Signed(instance *consensus.Setup, senders ...keys.Index) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if instance.Instance > r.latest || r.rounds == 0 {
		r.follow(instance.Roster, instance.Committee)
		r.latest, r.opened, r.rounds = instance.Instance, now, r.rounds+1
	}
	for _, sender := range senders {
		if e := r.at(instance.Roster, sender); e != nil {
			e.signed, e.heard, e.round = Sighting{max(instance.Instance, e.signed.Height), now}, now, r.rounds
		}
	}
}

// Block tells of a final block, and of the validators in its certificate. It may be an old one.
func (r *Register) Block(at Sighting, author keys.PublicKey, committers ...keys.PublicKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.find(author); e != nil && at.Height > e.authored.Height {
		e.authored = at
	}
	for _, key := range append(committers, author) {
		if e := r.find(key); e != nil && at.Height > e.signed.Height {
			e.signed = at
		}
	}
}

// Complete reports whether older blocks have nothing more to tell.
func (r *Register) Complete() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !slices.ContainsFunc(r.entries, func(e entry) bool { return e.authored.Height == 0 })
}

// Unheard is for engine.Config. A sampled committee has too many that are silent by right.
func (r *Register) Unheard(instance *consensus.Setup, validator keys.Index) bool {
	if instance.Committee.Sampled() {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.at(instance.Roster, validator)
	return e != nil && r.rounds-e.round > 1 && time.Since(e.heard) > rollCall
}

// Of returns a validator's record. undecided is the instance that the node waits for.
func (r *Register) Of(key keys.PublicKey, undecided consensus.Instance) Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	i, ok := r.roster.Find(key)
	if !ok || r.entries == nil {
		return Record{}
	}
	return Record{r.entries[i].signed, r.entries[i].authored, r.isAbsent(i, undecided, time.Now())}
}

// Absent lists those who are, and gives their stake.
func (r *Register) Absent(undecided consensus.Instance) (absent []keys.Member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for i := range keys.Index(len(r.entries)) {
		if r.isAbsent(i, undecided, now) {
			absent = append(absent, keys.Member{Key: r.roster.Key(i), Stake: r.roster.Stake(i)})
		}
	}
	return absent
}

func (r *Register) isAbsent(i keys.Index, undecided consensus.Instance, now time.Time) bool {
	e := &r.entries[i]
	missed := r.rounds - e.round
	switch {
	case now.Sub(e.heard) < grace:
		return false
	case r.committee.Sampled():
		seats := float64(r.committee.Size) * float64(r.roster.Stake(i)) / float64(r.roster.Total())
		return float64(missed)*min(seats, 1) >= missedDraws
	}
	// A chain that has stopped for want of them has no further heights to miss.
	stalled := r.latest == undecided && now.Sub(r.opened) > grace
	return missed >= missedHeights || stalled && missed > 0
}
