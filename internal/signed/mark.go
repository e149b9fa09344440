package signed

import (
	"maps"
	"math"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	markVersion = 1
	// maxOpen is above the number of instances that a node or a signer keeps, and fits a slot.
	maxOpen      = 1200
	maxClaimSize = 40
)

// A mark says how far a key's journal must reach. Its bounds are exclusive, so that 0 is none.
type mark struct {
	// owner is a hash of the network's id and the key.
	owner  consensus.Hash
	serial uint64
	// spokeBefore is past every instance in which the key has spoken.
	spokeBefore consensus.Instance
	// silentBefore is past every instance in which it may have said what no journal holds.
	silentBefore consensus.Instance
	// settled is past the instance that the journal last gave up to the store of decisions.
	settled consensus.Instance
	// open has the last attempt in each instance that the journal holds.
	open map[consensus.Instance]consensus.Claim
}

func (m *mark) encode() []byte {
	b := wire.AppendUint(append([]byte{markVersion}, m.owner[:]...), m.serial)
	for _, k := range []consensus.Instance{m.spokeBefore, m.silentBefore, m.settled} {
		b = wire.AppendUint(b, k)
	}
	b = wire.AppendUint(b, len(m.open))
	for _, k := range slices.Sorted(maps.Keys(m.open)) {
		claim, _ := m.open[k].AppendBinary(nil) // It never fails.
		b = wire.AppendBytes(wire.AppendUint(b, k), claim)
	}
	return b
}

func decodeMark(data []byte) (mark, error) {
	r, m := wire.NewReader(data), mark{open: map[consensus.Instance]consensus.Claim{}}
	r.Version("the signing record", markVersion)
	copy(m.owner[:], r.Fixed(len(m.owner)))
	m.serial = r.Uint(math.MaxUint64)
	for _, k := range []*consensus.Instance{&m.spokeBefore, &m.silentBefore, &m.settled} {
		*k = consensus.Instance(r.Uint(math.MaxUint64))
	}
	for range r.Count(maxOpen, 2) {
		var claim consensus.Claim
		k := consensus.Instance(r.Uint(math.MaxUint64))
		if err := claim.UnmarshalBinary(r.Bytes(maxClaimSize)); err != nil {
			r.Failf("an attempt: %v", err)
		}
		m.open[k] = claim
	}
	return m, r.Finish()
}
