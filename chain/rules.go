package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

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

// rules are the checks that need no store and no application.
type rules struct {
	genesis *genesis.Genesis
	proofs  eligibility.Verifier
}

func newRules(g *genesis.Genesis) rules { return rules{g, g.Lottery.NewVerifier()} }

// verifier checks the tickets of a height.
func (r rules) verifier(height consensus.Instance, seed consensus.Hash, roster *keys.Roster) consensus.Verifier {
	setup := r.genesis.Setup(height)
	setup.Seed, setup.Roster, setup.Committee = seed, roster, r.genesis.Committee.For(roster.Total())
	return consensus.Verifier{Setup: setup, Proofs: r.proofs}
}

// checkFinal returns nil if the validators in the roster decided on the header.
func (r rules) checkFinal(h *Header, commit consensus.Certificate, roster *keys.Roster) error {
	if h.Validators != roster.Hash() {
		return fmt.Errorf("its validators are %s, and those in force are %s", h.Validators, consensus.Hash(roster.Hash()))
	}
	if err := checkPair(h, commit); err != nil {
		return err
	}
	_, err := r.verifier(h.Height, h.Seed, roster).Certificate(commit)
	return err
}

// checkPair returns nil if the certificate claims to be of Commits for the header.
func checkPair(h *Header, commit consensus.Certificate) error {
	if commit.Claim.Kind != consensus.Commit || commit.Claim.Value != consensus.HashValue(h.Hash()) {
		return fmt.Errorf("its certificate is for %s, and not of Commits for it", commit.Claim)
	}
	return nil
}

// nextSeed takes nothing from the block but its author's draw, which is unique, so
// an author has nothing to try.
func (r rules) nextSeed(h *Header, roster *keys.Roster) (consensus.Hash, error) {
	draw := []eligibility.Entry{{Key: roster.Key(h.Author), Proof: h.SeedProof}}
	if draw[0].Key == nil {
		return consensus.Hash{}, fmt.Errorf("its author %d is not among the %d validators", h.Author, roster.Len())
	}
	if r.proofs.Verify(r.verifier(h.Height, h.Seed, roster).Setup.SeedInput(), draw); !draw[0].Valid {
		return consensus.Hash{}, errors.New("its author's proof of the next seed does not verify")
	}
	return sha256.Sum256(slices.Concat([]byte(seedDomain), h.Seed[:], draw[0].Output[:])), nil
}

// A link is what a block hands on to the next.
type link struct {
	height consensus.Instance
	hash   consensus.Hash
	time   time.Time
	// seed and validators are those of the next height.
	seed, validators consensus.Hash
}

func (r rules) firstLink() link {
	id := r.genesis.ID()
	return link{0, id, r.genesis.Start, sha256.Sum256(append([]byte(seedDomain), id[:]...)), r.genesis.Roster().Hash()}
}

func (f final) link() link { return link{f.Height, f.Hash(), f.Time, f.nextSeed, f.NextValidators} }

// leadsTo returns nil if the header may come next.
func (l link) leadsTo(h *Header) error {
	switch {
	case h.Height != l.height+1:
		return fmt.Errorf("its height is %d, not %d", h.Height, l.height+1)
	case h.Parent != l.hash:
		return fmt.Errorf("its parent is %s, not %s", h.Parent, l.hash)
	case h.Seed != l.seed:
		return fmt.Errorf("its seed is %s, not %s", h.Seed, l.seed)
	case h.Validators != l.validators:
		return fmt.Errorf("its validators are %s, not %s", h.Validators, l.validators)
	case !h.Time.After(l.time):
		return fmt.Errorf("its time %s is not after its parent's", h.Time.Format(time.RFC3339Nano))
	}
	return nil
}

// timeAfter is now, or the earliest time for the next block if now is too early.
func (l link) timeAfter(now time.Time) time.Time {
	return time.Unix(0, max(now.UnixNano(), l.time.Add(timeStep).UnixNano())).UTC()
}
