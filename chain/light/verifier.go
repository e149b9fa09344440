package light

import (
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// ErrTrustExpired means that a proof rests on validators who were last known to be in
// office longer ago than [Trust.Period]. The proof may be sound.
var ErrTrustExpired = errors.New("the trusting period is over")

// Trust says where a [Verifier] starts and how long it believes validators. The zero
// value starts at the genesis and believes them for ever.
type Trust struct {
	// Start has a header that the caller has reason to trust; earlier blocks are then
	// refused. It needs the handover to its own validators, if any, and no other.
	Start *Proof
	// Period is how long validators are believed after the latest verified header that
	// names them, or after the genesis time. Keep it below the time for which one who
	// leaves can still be punished.
	Period time.Duration
	// Now is the clock; time.Now by default.
	Now func() time.Time
}

// A Verifier is a light client: it follows a chain by its proofs alone, with no
// blocks, application or network. It is not safe for concurrent use.
//
// It refuses a proof that contradicts a header or a handover that it remembers, which
// are up to 4,096. Validators who have left can still forge a height of their own
// term, or any height for a verifier that has not seen them leave, if more of their
// keys are corrupt than the genesis allows for. A [Trust.Period] ends that.
type Verifier struct {
	rules validity.Rules
	known *trustedState
}

// trustedState is replaced and never changed, so a copy of a Verifier is a snapshot.
type trustedState struct {
	period      time.Duration
	now         func() time.Time
	checkpoints checkpoints
	// roster is that of the last checkpoint's block.
	roster *keys.Roster
}

// NewVerifier returns a verifier that trusts only the genesis, with no trusting period.
func NewVerifier(g *genesis.Genesis) *Verifier {
	roster := g.Roster()
	origin := &checkpoint{height: g.FirstHeight() - 1, hash: g.ID(), validators: roster.Hash(), next: roster.Hash(), time: g.Start, seen: g.Start}
	return &Verifier{validity.NewRules(g), &trustedState{now: time.Now, checkpoints: checkpoints{origin}, roster: roster}}
}

// NewVerifierFrom returns a verifier with the given trust. An error about the
// starting header wraps [consensus.ErrInvalid].
func NewVerifierFrom(g *genesis.Genesis, trust Trust) (*Verifier, error) {
	if trust.Period < 0 {
		return nil, fmt.Errorf("the trusting period is %s, and may not be negative", trust.Period)
	}
	v := NewVerifier(g)
	k := v.known
	if k.period = trust.Period; trust.Now != nil {
		k.now = trust.Now
	}
	if p := trust.Start; p != nil {
		k.checkpoints = checkpoints{checkpointOf(&p.Header, k.now())}
		err := v.checkNetwork(p)
		if err == nil {
			k.roster, err = v.checkSigned(p)
		}
		if err != nil {
			return nil, fmt.Errorf("%w trusted header %d: %w", consensus.ErrInvalid, p.Header.Height, err)
		}
	}
	return v, nil
}

// Height is that of the latest block verified or trusted, or the one before the first. Given it, a peer
// leaves out of a proof the handovers that the verifier has seen.
func (v *Verifier) Height() consensus.Instance { return v.known.checkpoints.last().height }

// Validators are those of that block.
func (v *Verifier) Validators() *keys.Roster { return v.known.roster }

// Verify returns nil if the proof's block is final, and then remembers it. An error
// wraps [consensus.ErrInvalid] or [ErrTrustExpired], and changes nothing.
func (v *Verifier) Verify(p *Proof) error {
	k, err := v.learn(p)
	switch {
	case errors.Is(err, ErrTrustExpired):
		return fmt.Errorf("the proof of block %d cannot be checked: %w", p.Header.Height, err)
	case err != nil:
		return fmt.Errorf("%w proof of block %d: %w", consensus.ErrInvalid, p.Header.Height, err)
	}
	v.known = k
	return nil
}

func (v *Verifier) checkNetwork(p *Proof) error {
	switch {
	case v.rules.Genesis.Protocol() != eligibility.Chain:
		return fmt.Errorf("the genesis is for %s, which makes no blocks", v.rules.Genesis.Protocol())
	case p.Network != v.rules.Genesis.ID():
		return fmt.Errorf("it is of the network %s, and the genesis of %s", p.Network, v.rules.Genesis.ID())
	}
	return nil
}

// learn returns what the verifier knows with the proof. It starts from the nearest
// checkpoint below, never from an earlier one.
func (v *Verifier) learn(p *Proof) (*trustedState, error) {
	if err := v.checkNetwork(p); err != nil {
		return nil, err
	}
	k, now := *v.known, v.known.now()
	c := checkpointOf(&p.Header, now)
	i, found := k.checkpoints.place(c.height)
	switch {
	case found && k.checkpoints[i].hash != c.hash:
		return nil, fmt.Errorf("its hash is %s, and the verified one is %s", c.hash, k.checkpoints[i].hash)
	case found:
		_, err := v.checkSigned(p)
		return &k, err
	case i == 0:
		return nil, fmt.Errorf("it comes before block %d, the earliest that is trusted", k.checkpoints[0].height)
	}
	if last := k.checkpoints.lastOfValidatorSet(i - 1); k.period > 0 && now.Sub(last.seen) > k.period {
		return nil, fmt.Errorf("%w: its validators were last known at height %d, %s ago, and the period is %s",
			ErrTrustExpired, last.height, now.Sub(last.seen).Round(time.Second), k.period)
	}
	added, roster, err := v.follow(p, k.checkpoints[i-1], now)
	switch {
	case err != nil:
		return nil, err
	case i == len(k.checkpoints):
		k.roster = roster
	case len(added) > 1:
		return nil, fmt.Errorf("it has a handover at height %d, where the verified blocks have none", added[0].height)
	default:
		if err := c.precedes(k.checkpoints[i]); err != nil {
			return nil, fmt.Errorf("it does not lead to the verified block %d: %w", k.checkpoints[i].height, err)
		}
	}
	k.checkpoints = k.checkpoints.with(i, added...)
	return &k, nil
}

// follow verifies the handovers above a checkpoint and then the header. It returns their
// checkpoints, and the header's validators.
func (v *Verifier) follow(p *Proof, from *checkpoint, now time.Time) (added []*checkpoint, roster *keys.Roster, err error) {
	handovers := p.Handovers
	for from.height >= v.rules.Genesis.FirstHeight() && len(handovers) > 0 && handovers[0].Header.Height <= from.height {
		handovers = handovers[1:]
	}
	step := func(h *block.Header, commit consensus.Certificate) (err error) {
		c := checkpointOf(h, now)
		if err = from.precedes(c); err == nil && roster == nil {
			roster, err = v.rosterOf(p, h)
		}
		if err != nil {
			return err
		}
		from, added = c, append(added, c)
		return v.rules.CheckFinal(h, commit, roster)
	}
	for _, h := range handovers {
		err := step(&h.Header, h.Commit)
		if roster = h.Validators; err == nil && (roster == nil || roster.Hash() != h.Header.NextValidators) {
			err = errors.New("its validators are not those that its header names")
		}
		if err != nil {
			return nil, nil, fmt.Errorf("the handover at height %d: %w", h.Header.Height, err)
		}
	}
	err = step(&p.Header, p.Commit)
	return added, roster, err
}

// checkSigned checks the certificate of a header that is trusted, and returns its validators.
func (v *Verifier) checkSigned(p *Proof) (*keys.Roster, error) {
	roster, err := v.rosterOf(p, &p.Header)
	if err != nil {
		return nil, err
	}
	return roster, v.rules.CheckFinal(&p.Header, p.Commit, roster)
}

// rosterOf finds a header's validators by their hash, so the handover that lists them
// need not be verified.
func (v *Verifier) rosterOf(p *Proof, h *block.Header) (*keys.Roster, error) {
	rosters := []*keys.Roster{v.known.roster, v.rules.Genesis.Roster()}
	for _, handover := range p.Handovers {
		rosters = append(rosters, handover.Validators)
	}
	for _, r := range rosters {
		if r != nil && r.Hash() == h.Validators {
			return r, nil
		}
	}
	return nil, fmt.Errorf("it lacks the handover to the validators of block %d", h.Height)
}
