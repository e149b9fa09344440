package signer

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// repeatedIterations is for how many past iterations a claim can be signed again.
const repeatedIterations = 16

// A linkID numbers a server's connections from 1.
type linkID uint64

// A history is what the key has said in one instance.
type history struct {
	claims []consensus.Claim // the recent ones
	// iteration is the latest that the key has shown itself to be in.
	iteration   consensus.Iteration
	lock, input consensus.Claim
	// owner made the first claim. It is 0 if that was before the server started.
	owner linkID
}

func (h *history) has(c consensus.Claim) bool { return slices.Contains(h.claims, c) }

// iterationOf is where a claim is made. In psync and chain, Status asks to leave the one before.
func iterationOf(setup *consensus.Setup, c consensus.Claim) consensus.Iteration {
	if c.Kind == consensus.Status && !setup.Synchronous() {
		return c.Iteration - 1
	}
	return c.Iteration
}

// objection says why no honest node with this history would make a new claim, or is "".
func (h *history) objection(setup *consensus.Setup, from linkID, b engine.BackedClaim) string {
	c := b.Claim
	for _, said := range h.claims {
		if said.Kind == c.Kind && said.Iteration == c.Iteration {
			return fmt.Sprintf("the key has said %s", said)
		}
	}
	switch {
	case setup.Synchronous() && from != h.owner:
		// Its rules rest on what a node has not heard, which no other node can vouch for.
		return "another connection began this instance, and a synchronous one cannot change hands"
	case c.Iteration > 0 && iterationOf(setup, c) < h.iteration:
		// A Commit after a later Vote would take a lock that the Vote has already ignored.
		return fmt.Sprintf("the key has gone on to iteration %d", h.iteration)
	case c.Kind == consensus.Input && !h.input.IsZero() && c.Value != h.input.Value:
		return fmt.Sprintf("the key has said %s", h.input)
	case c.Kind == consensus.Vote && !h.lock.IsZero() && c.Value != h.lock.Value && b.Certified <= h.lock.Iteration:
		return fmt.Sprintf("the key is locked by %s, and the node holds no later certificate", h.lock)
	}
	return ""
}

func (h *history) add(setup *consensus.Setup, c consensus.Claim) {
	h.iteration = max(h.iteration, iterationOf(setup, c))
	if c.Kind == consensus.Commit && !setup.Synchronous() {
		h.lock = c
	} else if c.Kind == consensus.Input {
		h.input = c
	}
	h.claims = slices.DeleteFunc(append(h.claims, c), func(said consensus.Claim) bool {
		return said.Iteration > 0 && said.Iteration < h.iteration && h.iteration-said.Iteration > repeatedIterations
	})
}
