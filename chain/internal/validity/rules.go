// Package validity has the rules for headers, certificates, transactions and evidence that
// need only the genesis. It holds no state and touches no store, application or clock, so
// nodes and light clients share it.
package validity

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	seedDomain = "tombola/seed/1"
	// timeStep is what an author adds to the parent's time if its clock is no later.
	timeStep = time.Microsecond
)

// Rules are the checks that need no store and no application.
type Rules struct {
	Genesis *genesis.Genesis
	Proofs  eligibility.Verifier
}

// NewRules returns those of a network. Share them, for the verifier's caches.
func NewRules(g *genesis.Genesis) Rules { return Rules{g, g.Lottery.NewVerifier()} }

// Verifier checks the tickets of a height.
func (r Rules) Verifier(height consensus.Instance, seed consensus.Hash, roster *keys.Roster) consensus.Verifier {
	setup := r.Genesis.Setup(height)
	setup.Seed, setup.Roster, setup.Committee = seed, roster, r.Genesis.Committee.For(roster.Total())
	return consensus.Verifier{Setup: setup, Proofs: r.Proofs}
}

// CheckFinal returns nil if the validators in the roster decided on the header.
func (r Rules) CheckFinal(h *block.Header, commit consensus.Certificate, roster *keys.Roster) error {
	if h.Validators != roster.Hash() {
		return fmt.Errorf("its validators are %s, and those in force are %s", h.Validators, consensus.Hash(roster.Hash()))
	}
	if err := CheckPair(h, commit); err != nil {
		return err
	}
	_, err := r.Verifier(h.Height, h.Seed, roster).Certificate(commit)
	return err
}

// CheckPair returns nil if the certificate claims to be of Commits for the header.
func CheckPair(h *block.Header, commit consensus.Certificate) error {
	if commit.Claim.Kind != consensus.Commit || commit.Claim.Value != consensus.HashValue(h.Hash()) {
		return fmt.Errorf("its certificate is for %s, and not of Commits for it", commit.Claim)
	}
	return nil
}

// NextSeed takes nothing from the block but its author's draw, which is unique, so
// an author has nothing to try.
func (r Rules) NextSeed(h *block.Header, roster *keys.Roster) (consensus.Hash, error) {
	draw := []eligibility.Entry{{Key: roster.Key(h.Author), Proof: h.SeedProof}}
	if draw[0].Key == nil {
		return consensus.Hash{}, fmt.Errorf("its author %d is not among the %d validators", h.Author, roster.Len())
	}
	if r.Proofs.Verify(r.Verifier(h.Height, h.Seed, roster).Setup.SeedInput(), draw); !draw[0].Valid {
		return consensus.Hash{}, errors.New("its author's proof of the next seed does not verify")
	}
	return sha256.Sum256(slices.Concat([]byte(seedDomain), h.Seed[:], draw[0].Output[:])), nil
}

// A Link is what a block hands on to the next.
type Link struct {
	Height consensus.Instance
	Hash   consensus.Hash
	Time   time.Time
	// Seed and Validators are those of the next height.
	Seed, Validators consensus.Hash
}

// FirstLink is what the genesis hands on to the first block.
func (r Rules) FirstLink() Link {
	id := r.Genesis.ID()
	return Link{r.Genesis.FirstHeight() - 1, id, r.Genesis.Start, sha256.Sum256(append([]byte(seedDomain), id[:]...)), r.Genesis.Roster().Hash()}
}

// LinkOf is what a block hands on, given its [Rules.NextSeed].
func LinkOf(h *block.Header, nextSeed consensus.Hash) Link {
	return Link{h.Height, h.Hash(), h.Time, nextSeed, h.NextValidators}
}

// LeadsTo returns nil if the header may come next.
func (l Link) LeadsTo(h *block.Header) error {
	switch {
	case h.Height != l.Height+1:
		return fmt.Errorf("its height is %d, not %d", h.Height, l.Height+1)
	case h.Parent != l.Hash:
		return fmt.Errorf("its parent is %s, not %s", h.Parent, l.Hash)
	case h.Seed != l.Seed:
		return fmt.Errorf("its seed is %s, not %s", h.Seed, l.Seed)
	case h.Validators != l.Validators:
		return fmt.Errorf("its validators are %s, not %s", h.Validators, l.Validators)
	case !h.Time.After(l.Time):
		return fmt.Errorf("its time %s is not after its parent's", h.Time.Format(time.RFC3339Nano))
	}
	return nil
}

// TimeAfter is now, or the earliest time for the next block if now is too early.
func (l Link) TimeAfter(now time.Time) time.Time {
	return time.Unix(0, max(now.UnixNano(), l.Time.Add(timeStep).UnixNano())).UTC()
}
