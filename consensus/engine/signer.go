package engine

import (
	"context"
	"errors"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// MaxSignedAtOnce is the most claims in a [SignRequest].
	MaxSignedAtOnce = 16
	// foreseenDraws is how many a voter keeps. A height needs two for each seed that it may have.
	foreseenDraws = 256
)

// A Signer holds a key elsewhere. It keeps its own record of what the key has said, and
// refuses what would contradict that, so several nodes may share it.
type Signer interface {
	// Sign takes one round trip, and a bounded time. After an error it is safe to ask again.
	Sign(context.Context, SignRequest) (SignReply, error)
	// Away says why the signer cannot be reached, or is "".
	Away() string
}

// A SignRequest asks for a key's draws in one instance.
type SignRequest struct {
	Instance consensus.Instance
	Seed     consensus.Hash
	Claims   []BackedClaim
	// Foresee, unless it is 0, asks for the [consensus.Setup.ProposerInputs] of that iteration.
	Foresee consensus.Iteration
}

// A BackedClaim is an attempt, with what may free it from a lock.
type BackedClaim struct {
	Claim consensus.Claim
	// Certified is the latest iteration in which the node holds a certificate of Votes for the
	// claim's value, or 0.
	Certified consensus.Iteration
}

// A SignReply answers a [SignRequest].
type SignReply struct {
	// Answers has one for each claim.
	Answers  []SignAnswer
	Foreseen []Draw
}

// A SignAnswer is a refusal, or the draws for [consensus.Setup.TicketInputs].
type SignAnswer struct {
	Refusal string
	Draws   []Draw
}

// A Draw is a key's output for one input, with its proof.
type Draw struct {
	Output eligibility.Output
	Proof  eligibility.Proof
}

var errMisfit = errors.New("the signer's reply does not fit the request")

// NewRemoteVoter returns a voter whose key a signer holds. Its Prover knows only the
// draws that [Voter.Foresee] has brought, and has no proof for any other input.
func NewRemoteVoter(key keys.PublicKey, signer Signer) *Voter {
	foreseen := new(drawTable)
	return &Voter{key: key, prover: foreseen, remote: &remoteKey{signer: signer, foreseen: foreseen, turn: make(chan struct{}, 1)}}
}

type remoteKey struct {
	signer   Signer
	foreseen *drawTable
	// turn keeps two callers of Foresee from asking for the same draws.
	turn chan struct{}
}

// Remote reports whether a signer holds the key.
func (v *Voter) Remote() bool { return v.remote != nil }

// Foresee makes sure that the Prover has the draws of a chain's proposer in an iteration.
func (v *Voter) Foresee(ctx context.Context, setup *consensus.Setup, r consensus.Iteration) error {
	if v.foresees(setup, r) {
		return nil
	}
	select {
	case v.remote.turn <- struct{}{}:
		defer func() { <-v.remote.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if v.foresees(setup, r) {
		return nil
	}
	_, err := v.remote.sign(ctx, setup, nil, r)
	return err
}

func (v *Voter) foresees(setup *consensus.Setup, r consensus.Iteration) bool {
	return v.remote == nil || v.remote.foreseen.has(setup.ProposerInputs(r))
}

func (k *remoteKey) sign(ctx context.Context, setup *consensus.Setup, claims []BackedClaim, foresee consensus.Iteration) ([]SignAnswer, error) {
	reply, err := k.signer.Sign(ctx, SignRequest{Instance: setup.Instance, Seed: setup.Seed, Claims: claims, Foresee: foresee})
	if err != nil {
		return nil, err
	}
	if len(reply.Answers) != len(claims) || foresee > 0 && !k.foreseen.add(setup, setup.ProposerInputs(foresee), reply.Foreseen) {
		return nil, errMisfit
	}
	return reply.Answers, nil
}

// A drawTable is a Prover of draws that were made elsewhere. It keeps the latest.
type drawTable struct {
	mu           sync.Mutex
	newer, older map[string]Draw
}

// add reports whether the draws fit the inputs.
func (t *drawTable) add(setup *consensus.Setup, inputs [][]byte, draws []Draw) bool {
	if len(draws) != len(inputs) {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.newer == nil || len(t.newer) >= foreseenDraws {
		t.newer, t.older = map[string]Draw{}, t.newer
	}
	for i, d := range draws {
		if len(d.Proof) != setup.Lottery.ProofSize() {
			return false
		}
		t.newer[string(inputs[i])] = d
	}
	return true
}

func (t *drawTable) find(input []byte) (Draw, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	d, ok := t.newer[string(input)]
	if !ok {
		d, ok = t.older[string(input)]
	}
	return d, ok
}

func (t *drawTable) has(inputs [][]byte) bool {
	for _, input := range inputs {
		if _, ok := t.find(input); !ok {
			return false
		}
	}
	return true
}

func (t *drawTable) Draw(input []byte) (eligibility.Output, func() eligibility.Proof) {
	d, _ := t.find(input)
	return d.Output, func() eligibility.Proof { return d.Proof }
}
