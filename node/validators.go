package node

import (
	"cmp"
	"fmt"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/internal/attendance"
)

const (
	// MaxValidatorPage is the most validators that one call lists.
	MaxValidatorPage = 10_000
	// recalledBlocks is how far back a node looks at its start, for when each last signed and authored.
	recalledBlocks = 10_000
	listedAbsent   = 16
)

// A Sighting is a Height, or an instance, and the Time at which the node saw a validator take
// part in it. For a block that the node only stored, it is the block's time.
type Sighting = attendance.Sighting

// A Validator is one who votes, with what this node has seen of it.
type Validator struct {
	// Name is the one in the genesis, if it has any.
	Name  string         `json:"name"`
	Key   keys.PublicKey `json:"key"`
	Stake keys.Stake     `json:"stake"`
	// LastSigned and LastAuthored are zero if the node knows of no such time.
	LastSigned   Sighting `json:"last_signed,omitzero"`
	LastAuthored Sighting `json:"last_authored,omitzero"`
	// Absent tells that the node has stopped getting its tickets.
	Absent bool `json:"absent"`
}

// Label is its name, or else the start of its key.
func (v Validator) Label() string { return cmp.Or(v.Name, fmt.Sprintf("%.16s", v.Key.String())) }

// A ValidatorPage is part of a height's validators, in their order.
type ValidatorPage struct {
	Height consensus.Instance `json:"height"`
	// Count and TotalStake are those of the whole set.
	Count      int         `json:"count"`
	TotalStake keys.Stake  `json:"total_stake"`
	Validators []Validator `json:"validators"`
}

// Validators lists up to limit of a height's, from a place among them. Height 0 is the one
// being decided. Whatever the height, the rest of what it says of them is as of now.
func (n *Node) Validators(height consensus.Instance, from keys.Index, limit int) (page ValidatorPage, err error) {
	if err := n.stopped(); err != nil {
		return page, err
	}
	roster, undecided := n.genesis.Roster(), n.undecided()
	if page.Height = cmp.Or(height, undecided); n.chain != nil {
		if roster, err = n.chain.Validators(page.Height); err != nil {
			return page, err
		}
	}
	page.Count, page.TotalStake, page.Validators = roster.Len(), roster.Total(), []Validator{}
	for i := from; int64(i) < int64(roster.Len()) && len(page.Validators) < min(limit, MaxValidatorPage); i++ {
		page.Validators = append(page.Validators, n.validator(keys.Member{Key: roster.Key(i), Stake: roster.Stake(i)}, undecided))
	}
	return page, nil
}

func (n *Node) undecided() consensus.Instance {
	if n.chain != nil {
		return n.chain.Height() + 1
	}
	highest, _ := n.agreements.store.Highest()
	return highest + 1
}

func (n *Node) validator(m keys.Member, undecided consensus.Instance) Validator {
	record := n.attendance.Of(m.Key, undecided)
	v := Validator{Key: m.Key, Stake: m.Stake, LastSigned: record.Signed, LastAuthored: record.Authored, Absent: record.Absent}
	if i, ok := n.genesis.Roster().Find(m.Key); ok {
		v.Name = n.genesis.Validators[i].Name
	}
	return v
}

func (n *Node) describeAbsent(s *Status) {
	absent := n.attendance.Absent(s.Height + 1)
	s.Absent, s.AbsentCount = []Validator{}, len(absent)
	for i, m := range absent {
		if s.AbsentStake += m.Stake; i < listedAbsent {
			s.Absent = append(s.Absent, n.validator(m, s.Height+1))
		}
	}
}

// recallAttendance reads the stored blocks, the latest first. An error only ends it early.
func (n *Node) recallAttendance() {
	last := n.chain.Height()
	for height := last; height > 0 && last-height < recalledBlocks && n.ctx.Err() == nil && !n.attendance.Complete(); height-- {
		o, err := n.chain.Overview(height)
		if err != nil {
			return
		}
		roster, err := n.chain.Validators(height)
		if err != nil {
			return
		}
		committers := make([]keys.PublicKey, len(o.Committers))
		for i, c := range o.Committers {
			committers[i] = roster.Key(c)
		}
		n.attendance.Block(Sighting{Height: height, Time: o.Time}, roster.Key(o.Author), committers...)
	}
}
