package ledger

import (
	"fmt"

	"github.com/tombola-bft/tombola/chain/internal/bonding"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	rosterVersion = 1
	// Enough for the last height, this one, the next, the latest change and a lookup.
	cachedRosters = 6
)

// Validators returns those of a height. A set is stored under the first height for which it
// holds, when the block that made it is applied. So the answer is right only
// up to ValidatorDelay heights after the last block applied.
func (l *Ledger) Validators(height consensus.Instance) (*keys.Roster, error) {
	from, err := l.store.LastChange(height)
	if err != nil || from == 0 {
		return l.rules.Genesis.Roster(), err
	}
	if roster, ok := l.rosters.Get(from); ok {
		return roster, nil
	}
	data, err := l.store.Validators(from)
	if err != nil {
		return nil, err
	}
	roster, err := decodeRoster(data)
	if err != nil {
		return nil, fmt.Errorf("the validators stored for height %d: %w", from, err)
	}
	l.rosters.Add(from, roster)
	return roster, nil
}

// NextValidators returns those of the block after the tip. An error is this node's own trouble.
func (l *Ledger) NextValidators() (*keys.Roster, error) {
	tip := l.Tip()
	roster, err := l.Validators(tip.Height + 1)
	if err == nil && roster.Hash() != tip.Validators {
		err = fmt.Errorf("block %d names the next validators %s, and this node's application gave %s",
			tip.Height, tip.Validators, consensus.Hash(roster.Hash()))
	}
	return roster, err
}

// members lists the set that holds from exactly this height, or for 0 that of the genesis.
func (l *Ledger) members(from consensus.Instance) ([]keys.Member, error) {
	if from == 0 {
		return l.rules.Genesis.Roster().Members(), nil
	}
	data, err := l.store.Validators(from)
	if err != nil {
		return nil, err
	}
	return decodeMembers(data)
}

// bonded is block.Block.Bonded.
func (l *Ledger) bonded(height consensus.Instance) (*keys.Roster, error) {
	g := l.rules.Genesis
	if g.Version < genesis.Version2 || height <= g.FirstHeight() {
		return nil, nil
	}
	roster, err := l.Validators(height - 1 + g.Chain.ValidatorDelay - 2)
	if err != nil || bonding.Caretakers(roster) {
		return nil, err
	}
	return roster, nil
}

// planValidators returns the height at which a block's changes take effect, and the encoded
// set from then on, or nil if it stays the same.
func (l *Ledger) planValidators(height consensus.Instance, changes []keys.Member) (from consensus.Instance, set []byte, err error) {
	from = height + l.rules.Genesis.Chain.ValidatorDelay
	if len(changes) == 0 {
		return from, nil, nil
	}
	before, err := l.Validators(from - 1)
	if err != nil {
		return 0, nil, err
	}
	after, warnings, err := l.changer.Apply(before, changes)
	if err != nil {
		return 0, nil, fmt.Errorf("the application's validator changes at height %d: %w", height, err)
	}
	for _, warning := range warnings {
		l.log.Warn(warning, "height", height)
	}
	if after.Hash() == before.Hash() {
		return from, nil, nil
	}
	return from, encodeRoster(after), nil
}

func appendMembers(b []byte, members []keys.Member) []byte {
	b = wire.AppendUint(b, len(members))
	for _, m := range members {
		b = wire.AppendUint(wire.AppendBytes(b, m.Key), m.Stake)
	}
	return b
}

func encodeRoster(roster *keys.Roster) []byte {
	return appendMembers([]byte{rosterVersion}, roster.Members())
}

func decodeRoster(data []byte) (*keys.Roster, error) {
	members, err := decodeMembers(data)
	if err != nil {
		return nil, err
	}
	return keys.NewRoster(members)
}

func decodeMembers(data []byte) ([]keys.Member, error) {
	r := wire.NewReader(data)
	r.Version("a validator set", rosterVersion)
	members := make([]keys.Member, r.Count(keys.MaxMembers, 3))
	for i := range members {
		members[i] = keys.Member{Key: r.Bytes(keys.MaxKeySize), Stake: keys.Stake(r.Uint(uint64(keys.MaxTotalStake)))}
	}
	return members, r.Finish()
}
