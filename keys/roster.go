package keys

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/tombola-bft/tombola/internal/wire"
)

// An Index is a member's place in a roster, from 0. Messages name their sender by it.
type Index uint32

// Stake is voting weight. Each unit takes part in a lottery as one node would.
type Stake uint64

const (
	// MaxTotalStake is the most stake in one roster. It leaves room to add two
	// totals without overflow.
	MaxTotalStake Stake = 1 << 62
	// MaxMembers is the most members in one roster.
	MaxMembers = 1 << 24
)

// A Member is one node of a roster.
type Member struct {
	Key   PublicKey `json:"key"`
	Stake Stake     `json:"stake"`
}

// A Roster is the ordered list of those who may vote. It never changes, so
// goroutines can share it. A member takes 16 bytes beside its key, in flat
// arrays that the garbage collector does not scan.
type Roster struct {
	keySize int
	keys    []byte
	stakes  []Stake
	total   Stake
	hash    [32]byte

	// slots is a half-empty hash table of index+1. The random seed keeps anyone
	// from choosing keys that collide.
	slots []Index
	seed  maphash.Seed
}

// NewRoster copies members, in their order. It refuses an empty list, keys
// that repeat or differ in length, a stake of zero, and a total over
// [MaxTotalStake]. Whether a key is well formed is for its lottery to say.
func NewRoster(members []Member) (*Roster, error) {
	if len(members) == 0 {
		return nil, errors.New("a roster needs at least one member")
	}
	if len(members) > MaxMembers {
		return nil, fmt.Errorf("%d members are over the limit of %d", len(members), MaxMembers)
	}
	keySize := len(members[0].Key)
	if keySize == 0 || keySize > MaxKeySize {
		return nil, fmt.Errorf("member 0 has a key of %d bytes, and a key has 1 to %d", keySize, MaxKeySize)
	}
	r := &Roster{
		keySize: keySize,
		keys:    make([]byte, 0, len(members)*keySize),
		stakes:  make([]Stake, 0, len(members)),
		slots:   make([]Index, 2*len(members)),
		seed:    maphash.MakeSeed(),
	}
	for i, member := range members {
		if err := r.add(member); err != nil {
			return nil, fmt.Errorf("member %d %w", i, err)
		}
	}
	r.hash = r.digest()
	return r, nil
}

func (r *Roster) add(member Member) error {
	slot := r.slot(member.Key)
	switch {
	case len(member.Key) != r.keySize:
		return fmt.Errorf("has a key of %d bytes, and member 0 one of %d", len(member.Key), r.keySize)
	case *slot != 0:
		return fmt.Errorf("has a duplicate of member %d's key", *slot-1)
	case member.Stake == 0:
		return errors.New("has a stake of zero")
	case member.Stake > MaxTotalStake-r.total:
		return fmt.Errorf("takes the total stake over the limit of %d", MaxTotalStake)
	}
	r.keys = append(r.keys, member.Key...)
	r.stakes = append(r.stakes, member.Stake)
	r.total += member.Stake
	*slot = Index(len(r.stakes))
	return nil
}

// slot returns the slot that holds key, or the empty one where it belongs.
func (r *Roster) slot(key PublicKey) *Index {
	for at := maphash.Bytes(r.seed, key); ; at++ {
		slot := &r.slots[at%uint64(len(r.slots))]
		if *slot == 0 || bytes.Equal(r.Key(*slot-1), key) {
			return slot
		}
	}
}

func (r *Roster) digest() [32]byte {
	hash := sha256.New()
	b := wire.AppendUint([]byte("tombola/roster/1"), r.Len())
	hash.Write(b)
	for i, stake := range r.stakes {
		b = wire.AppendUint(wire.AppendBytes(b[:0], r.Key(Index(i))), stake)
		hash.Write(b)
	}
	return [32]byte(hash.Sum(nil))
}

// Len is the number of members.
func (r *Roster) Len() int { return len(r.stakes) }

// Key is member i's key, or nil if there is no such member. The bytes are the
// roster's own: do not change them.
func (r *Roster) Key(i Index) PublicKey {
	if i >= Index(r.Len()) {
		return nil
	}
	end := (int(i) + 1) * r.keySize
	return r.keys[end-r.keySize : end : end]
}

// Stake is member i's stake, or 0 if there is no such member.
func (r *Roster) Stake(i Index) Stake {
	if i >= Index(r.Len()) {
		return 0
	}
	return r.stakes[i]
}

// Total is the sum of all stakes.
func (r *Roster) Total() Stake { return r.total }

// Find returns the index of the member with this key, if there is one.
func (r *Roster) Find(key PublicKey) (Index, bool) {
	if slot := *r.slot(key); slot != 0 {
		return slot - 1, true
	}
	return 0, false
}

// Members returns a copy of the members, which the caller may change.
func (r *Roster) Members() []Member {
	own := Roster{keySize: r.keySize, keys: bytes.Clone(r.keys), stakes: r.stakes}
	members := make([]Member, r.Len())
	for i, stake := range r.stakes {
		members[i] = Member{Key: own.Key(Index(i)), Stake: stake}
	}
	return members
}

// Hash commits to every key and stake, and to their order.
func (r *Roster) Hash() [32]byte { return r.hash }
