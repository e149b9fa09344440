package api

import (
	"context"
	"net/http"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

// Latest names the last block.
const Latest = "latest"

func (s *server) heightOf(r *http.Request) (consensus.Instance, error) {
	if r.PathValue("height") == Latest {
		return max(s.node.Height(), s.node.Genesis().FirstHeight()), nil
	}
	return parseNumber(r.PathValue("height"), "a height: write a whole number, or latest")
}

func (s *server) block(w http.ResponseWriter, r *http.Request) error {
	height, err := s.heightOf(r)
	if err != nil {
		return err
	}
	b, err := s.node.Block(height)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, client.Block{
		Height: b.Height, Hash: b.Hash(), Time: b.Time, Parent: b.Parent, Author: b.Author,
		Txs: append([][]byte{}, b.Txs...), TxHashes: append([]consensus.Hash{}, b.TxHashes()...), Evidence: len(b.Evidence),
	})
}

func (s *server) proof(w http.ResponseWriter, r *http.Request) error {
	height, err := s.heightOf(r)
	if err != nil {
		return err
	}
	values, err := parameters(r, "since", "wait")
	if err != nil {
		return err
	}
	since, err := optionalNumber(values, "since", "a height")
	if err != nil {
		return err
	}
	wait, err := waitIn(values, 0)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	if wait > 0 {
		err = s.node.WakeFor(ctx, height)
	}
	if err != nil && !expired(ctx, err) {
		return err
	}
	release, err := s.limits.LargeReplies.Take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	proof, err := s.node.Proof(height, since)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, proof)
}

func (s *server) evidence(w http.ResponseWriter, _ *http.Request) error {
	evidence, err := s.node.Evidence()
	if err != nil {
		return err
	}
	offences := make([]client.Offence, len(evidence))
	for i, e := range evidence {
		offences[i] = client.Offence{
			Height: e.Height, Validator: e.Validator, Key: e.Key, Kind: e.Kind.String(), Iteration: e.Iteration,
			Blocks: e.Blocks, Proofs: [2][]byte{e.Proofs[0], e.Proofs[1]},
		}
	}
	return reply(w, http.StatusOK, client.Evidence{Offences: offences})
}
