// Package bonding turns an application's validator changes into the next set. Transactions decide
// those changes, so none may leave a set that cannot go on. It touches nothing else.
package bonding

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// caretakerMark begins the key of a member that marks a set as one of caretakers. No lottery
	// takes such a key. It is in the set, so that proofs and snapshots carry it.
	caretakerMark = "tombola/caretakers"
	// markWeight is how many times the mark's stake of 1 each caretaker has at least.
	markWeight = 1000
	// maxWarnings is for one block.
	maxWarnings = 16
)

// A Changer is for one goroutine.
type Changer struct {
	lottery   eligibility.Lottery
	committee eligibility.Committee
	// strict keeps the rule of genesis version 1, by which what makes no roster is an error.
	strict bool
	// mute has the keys that can never sign, of the set with the hash. Finding them takes long.
	mute map[string]bool
	hash [32]byte
}

// NewChanger returns one for the chain.
func NewChanger(g *genesis.Genesis) *Changer {
	return &Changer{lottery: g.Lottery, committee: g.Committee, strict: g.Version < genesis.Version2}
}

func markFor(r *keys.Roster) keys.PublicKey {
	mark := make(keys.PublicKey, len(r.Key(0)))
	copy(mark, caretakerMark)
	return mark
}

// Caretakers reports whether the application has removed all of these validators. They go on
// making blocks until it names another.
func Caretakers(r *keys.Roster) bool {
	_, marked := r.Find(markFor(r))
	return marked
}

// A draft is a set in the making.
type draft struct {
	members  []keys.Member
	mute     map[string]bool
	warnings []string
}

func (d *draft) warn(format string, args ...any) {
	if len(d.warnings) < maxWarnings {
		d.warnings = append(d.warnings, fmt.Sprintf(format, args...))
	}
}

// Apply makes the changes in order. Members keep their order, and new ones go last. The warnings
// tell where the set is not what the application asked for, or has a member that cannot sign.
func (c *Changer) Apply(before *keys.Roster, changes []keys.Member) (after *keys.Roster, warnings []string, err error) {
	d, kept := &draft{mute: map[string]bool{}}, !Caretakers(before)
	if kept {
		d.members, d.mute = before.Members(), c.muteIn(before)
	}
	mark, added := markFor(before), map[string]int{}
	for _, change := range changes {
		i, known := added[string(change.Key)]
		if at, ok := before.Find(change.Key); ok && kept {
			i, known = int(at), true
		}
		switch {
		case known:
			d.members[i].Stake = change.Stake
		case change.Stake == 0:
		case len(change.Key) != len(mark) && c.strict:
			return nil, nil, fmt.Errorf("the key %.64s has %d bytes, and the others %d", change.Key.String(), len(change.Key), len(mark))
		case len(change.Key) != len(mark) || slices.Equal(change.Key, mark):
			d.warn("the validator %.64s is left out: that is no key of the %s lottery", change.Key.String(), c.lottery.Name())
		default:
			if err := c.lottery.CheckKey(change.Key); err != nil {
				d.mute[string(change.Key)] = true
				d.warn("the validator %.64s is bonded, and can never sign: %v", change.Key.String(), err)
			}
			added[string(change.Key)], d.members = len(d.members), append(d.members, change)
		}
	}
	if !c.strict {
		d.fit()
	}
	d.dropIdle()
	if c.dropMute(d); len(d.members) == 0 && !c.strict {
		d.warn("the application has left no validator that can sign, so the last ones go on until it names another")
		if !kept {
			return before, d.warnings, nil
		}
		c.appointCaretakers(d, before)
	}
	if after, err = keys.NewRoster(d.members); err == nil {
		c.mute, c.hash = d.mute, after.Hash()
	}
	return after, d.warnings, err
}

func (c *Changer) muteIn(r *keys.Roster) map[string]bool {
	if c.hash == r.Hash() {
		return maps.Clone(c.mute)
	}
	mute := map[string]bool{}
	for i := range keys.Index(r.Len()) {
		if c.lottery.CheckKey(r.Key(i)) != nil {
			mute[string(r.Key(i))] = true
		}
	}
	return mute
}

// fit brings the set within a roster's limits, at the cost of its latest members.
func (d *draft) fit() {
	var total keys.Stake
	count := 0
	for i := range d.members {
		m, room := &d.members[i], keys.MaxTotalStake-total
		if count == keys.MaxMembers {
			room = 0
		}
		if m.Stake > room {
			d.warn("the validator %.64s gets a stake of %d, and not %d: the set is at its limit", m.Key.String(), room, m.Stake)
			m.Stake = room
		}
		if total += m.Stake; m.Stake > 0 {
			count++
		}
	}
}

func (d *draft) dropIdle() {
	d.members = slices.DeleteFunc(d.members, func(m keys.Member) bool {
		if m.Stake == 0 {
			delete(d.mute, string(m.Key))
		}
		return m.Stake == 0
	})
}

// dropMute removes those who can never sign, if the rest might find no quorum beside them.
// Until then they stay, so that the application sees them absent, and can punish that.
func (c *Changer) dropMute(d *draft) {
	var stake, total keys.Stake
	for _, m := range d.members {
		if m.Stake > keys.MaxTotalStake-total {
			return // it makes no roster
		}
		if total += m.Stake; d.mute[string(m.Key)] {
			stake += m.Stake
		}
	}
	if stake == 0 || stake <= c.committee.For(total).Corrupt {
		return
	}
	d.warn("%d validators that can never sign are left out, as their stake of %d in %d would stop the chain", len(d.mute), stake, total)
	d.members = slices.DeleteFunc(d.members, func(m keys.Member) bool { return d.mute[string(m.Key)] })
	clear(d.mute)
}

func (c *Changer) appointCaretakers(d *draft, last *keys.Roster) {
	mute := c.muteIn(last)
	d.members = slices.DeleteFunc(last.Members(), func(m keys.Member) bool { return mute[string(m.Key)] })
	for i := range d.members {
		if m := &d.members[i]; last.Total() < keys.MaxTotalStake/markWeight {
			m.Stake *= markWeight
		} else {
			m.Stake -= m.Stake / 2 // room for the mark
		}
	}
	d.members = append(d.members, keys.Member{Key: markFor(last), Stake: 1})
}
