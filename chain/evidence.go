package chain

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/blockstore"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// MaxEvidenceAge is how many heights after an offence a block may still report it.
const MaxEvidenceAge consensus.Instance = 100_000

const (
	maxBlockEvidence = 64
	// keptEvidence bounds what waits for a block, and what is remembered for operators.
	keptEvidence = 1024
)

// Evidence proves that a validator spoke for two blocks in one turn. An honest node
// never does, even across restarts.
type Evidence struct {
	Height    consensus.Instance
	Validator keys.Index
	// Kind is Vote or Commit.
	Kind      consensus.Kind
	Iteration consensus.Iteration
	// Blocks are the two hashes, the lower first, and Proofs the ticket for each.
	Blocks [2]consensus.Hash
	Proofs [2]eligibility.Proof

	// The rest is looked up by the driver, as it stood at Height. Time is that of
	// the block there, and zero until there is one.
	Key               keys.PublicKey
	Stake, TotalStake keys.Stake
	Time              time.Time
}

func (e Evidence) String() string {
	return fmt.Sprintf("validator %d (%.16s) sent a %s for both %.16s and %.16s in iteration %d of height %d",
		e.Validator, e.Key.String(), e.Kind, e.Blocks[0].String(), e.Blocks[1].String(), e.Iteration, e.Height)
}

func evidenceOf(setup *consensus.Setup, first, second consensus.Verified) Evidence {
	if first.Claim().Compare(second.Claim()) > 0 {
		first, second = second, first
	}
	e := Evidence{Height: setup.Instance, Validator: first.Sender(), Kind: first.Claim().Kind, Iteration: first.Claim().Iteration}
	for i, v := range []consensus.Verified{first, second} {
		e.Blocks[i], _ = v.Claim().Value.Hash()
		e.Proofs[i] = v.Ticket().Proof
	}
	e.describe(setup.Roster)
	return e
}

func (e *Evidence) describe(roster *keys.Roster) {
	e.Key, e.Stake, e.TotalStake = slices.Clone(roster.Key(e.Validator)), roster.Stake(e.Validator), roster.Total()
}

func (e Evidence) offence() blockstore.Offence {
	return blockstore.Offence{Height: e.Height, Validator: e.Validator}
}

// check verifies the tickets with the verifier of the evidence's height.
func (e Evidence) check(v consensus.Verifier) error {
	if e.Kind != consensus.Vote && e.Kind != consensus.Commit || slices.Compare(e.Blocks[0][:], e.Blocks[1][:]) >= 0 {
		return errors.New("it is not of two Votes or two Commits for different blocks, in order")
	}
	for i, block := range e.Blocks {
		claim := consensus.Claim{Kind: e.Kind, Iteration: e.Iteration, Value: consensus.HashValue(block)}
		if _, err := v.Tickets(claim, []consensus.Ticket{{Sender: e.Validator, Proof: e.Proofs[i]}}); err != nil {
			return err
		}
	}
	return nil
}

func (e Evidence) appendTo(b []byte) []byte {
	b = wire.AppendUint(wire.AppendUint(b, e.Height), e.Validator)
	b = wire.AppendUint(append(b, byte(e.Kind)), e.Iteration)
	for i := range e.Blocks {
		b = wire.AppendBytes(append(b, e.Blocks[i][:]...), e.Proofs[i])
	}
	return b
}

func readEvidence(r *wire.Reader) Evidence {
	e := Evidence{
		Height: readHeight(r), Validator: keys.Index(r.Uint(math.MaxUint32)),
		Kind: consensus.Kind(r.Byte()), Iteration: consensus.Iteration(r.Uint(math.MaxUint32)),
	}
	for i := range e.Blocks {
		e.Blocks[i], e.Proofs[i] = readHash(r), slices.Clone(r.Bytes(maxProofSize))
	}
	return e
}

// A docket holds the latest offences that a node knows of, one for each validator
// and height. Evidence needs no gossip of its own: both tickets are relayed.
type docket struct {
	mu    sync.Mutex
	cases []docketCase
}

type docketCase struct {
	Evidence
	inBlock bool
}

// file reports whether the offence is news.
func (k *docket) file(e Evidence, inBlock bool) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	i := slices.IndexFunc(k.cases, func(c docketCase) bool { return c.offence() == e.offence() })
	if i >= 0 {
		if inBlock {
			k.cases[i] = docketCase{e, true}
		}
		return false
	}
	if len(k.cases) == keptEvidence {
		k.cases = slices.Delete(k.cases, 0, 1)
	}
	k.cases = append(k.cases, docketCase{e, inBlock})
	return true
}

func (k *docket) list(keep func(docketCase) bool) (list []Evidence) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, c := range k.cases {
		if keep(c) {
			list = append(list, c.Evidence)
		}
	}
	return list
}

// timely reports whether a block at the height may hold the evidence.
func (e Evidence) timely(height consensus.Instance) bool {
	return e.Height > 0 && e.Height < height && height-e.Height <= MaxEvidenceAge
}

// Evidence returns the latest 1,024 offences that the node has seen since it
// started, on the network or in blocks, the oldest first.
func (d *Driver) Evidence() []Evidence { return d.docket.list(func(docketCase) bool { return true }) }

func (d *Driver) accuse(e Evidence, inBlock bool) {
	if d.docket.file(e, inBlock) && d.cfg.Accused != nil {
		d.cfg.Accused(e)
	}
}
