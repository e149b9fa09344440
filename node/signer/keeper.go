package signer

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/signed"
)

// A keeper remembers this many of the highest instances, and refuses all before them.
const (
	keptHeights   = 16
	keptInstances = 1024
)

// A keeper has the key. It records a claim, and only then proves it.
type keeper struct {
	genesis *genesis.Genesis
	prover  eligibility.Prover

	mu        sync.Mutex // guards the rest, from judging a claim until it is durable
	record    *signed.Guard
	histories map[consensus.Instance]*history
	failure   error
}

func (k *keeper) recall() error {
	k.histories = map[consensus.Instance]*history{}
	for _, instance := range k.record.Instances() {
		records, err := k.record.Records(instance)
		if err != nil {
			return err
		}
		h, setup := new(history), k.genesis.Setup(instance)
		for _, r := range records {
			h.add(setup, r.Attempt)
		}
		k.histories[instance] = h
	}
	return nil
}

// sign fails only if the disk does, and then for good.
func (k *keeper) sign(from linkID, request engine.SignRequest) (reply engine.SignReply, err error) {
	setup := k.genesis.Setup(request.Instance)
	if setup.OnBlocks() {
		setup.Seed = request.Seed
	}
	if reply.Answers, err = k.admit(setup, from, request.Claims); err != nil {
		return engine.SignReply{}, err
	}
	for i, b := range request.Claims {
		if reply.Answers[i].Refusal == "" {
			reply.Answers[i].Draws = k.prove(setup.TicketInputs(b.Claim))
		}
	}
	// Outside a chain, a proposer's draw is a whole ticket.
	if request.Foresee > 0 && setup.OnBlocks() {
		reply.Foreseen = k.prove(setup.ProposerInputs(request.Foresee))
	}
	return reply, nil
}

func (k *keeper) prove(inputs [][]byte) (draws []engine.Draw) {
	for _, input := range inputs {
		output, prove := k.prover.Draw(input)
		draws = append(draws, engine.Draw{Output: output, Proof: prove()})
	}
	return draws
}

// admit returns once every claim that it does not refuse is durable.
func (k *keeper) admit(setup *consensus.Setup, from linkID, claims []engine.BackedClaim) ([]engine.SignAnswer, error) {
	if len(claims) == 0 {
		return nil, nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.failure != nil {
		return nil, k.failure
	}
	h, closed := k.historyOf(setup.Instance, from)
	answers := make([]engine.SignAnswer, len(claims))
	var fresh []consensus.Record
	for i, b := range claims {
		switch err := setup.Check(b.Claim); {
		case err != nil:
			answers[i].Refusal = err.Error()
		case closed != "":
			answers[i].Refusal = closed
		case !h.has(b.Claim):
			if answers[i].Refusal = h.objection(setup, from, b); answers[i].Refusal == "" {
				h.add(setup, b.Claim)
				fresh = append(fresh, consensus.Record{Attempt: b.Claim})
			}
		}
	}
	if len(fresh) > 0 {
		k.histories[setup.Instance] = h
		if k.failure = k.record.Append(setup.Instance, fresh); k.failure == nil {
			k.failure = k.trim(setup)
		}
	}
	return answers, k.failure
}

// historyOf may say instead why the key is silent in the instance.
func (k *keeper) historyOf(instance consensus.Instance, from linkID) (h *history, closed string) {
	if before := k.record.SilentBefore(); instance < before {
		return nil, fmt.Sprintf("the signer's journal is older than the key's last vote, so it signs nothing before %d", before)
	}
	if h = k.histories[instance]; h != nil {
		return h, ""
	}
	if _, err := k.record.Records(instance); errors.Is(err, journal.ErrForgotten) {
		return nil, "the signer no longer remembers so early an instance"
	} else if err != nil {
		return nil, "the signer cannot read its journal"
	}
	return &history{owner: from}, ""
}

func (k *keeper) trim(setup *consensus.Setup) error {
	kept := keptInstances
	if setup.OnBlocks() {
		kept = keptHeights
	}
	if len(k.histories) <= kept {
		return nil
	}
	floor := slices.Sorted(maps.Keys(k.histories))[len(k.histories)-kept]
	maps.DeleteFunc(k.histories, func(instance consensus.Instance, _ *history) bool { return instance < floor })
	return k.record.ForgetBelow(floor)
}
