package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/jsonfile"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/node"
)

// Next names the first instance of a synchronous protocol that has yet to start.
const Next = "next"

// Input is the body of POST /agreements/{k}.
type Input struct {
	Input consensus.Bit `json:"input"`
}

func parseInput(body []byte) (consensus.Bit, error) {
	var in Input
	text, err := textfile.Decode(body)
	if err == nil {
		err = jsonfile.Decode(text, &in)
	}
	if err == nil && in.Input > 1 {
		err = errors.New("the input is not a bit")
	}
	if err != nil {
		return 0, refusal(http.StatusBadRequest, `the body must be {"input": 0} or {"input": 1}: %v`, err)
	}
	return in.Input, nil
}

func (s *server) instanceOf(r *http.Request) (consensus.Instance, error) {
	if r.PathValue("k") != Next {
		return parseNumber(r.PathValue("k"), "an instance: write a whole number, or next")
	}
	g := s.node.Genesis()
	if p := g.Protocol(); p != eligibility.Sync && p != eligibility.PhaseKing {
		return 0, refusal(http.StatusBadRequest, "next is for sync and phase-king, whose instances follow the clock; this network runs %s", p)
	}
	return g.Next(time.Now()), nil
}

func (s *server) postAgreement(w http.ResponseWriter, r *http.Request) error {
	wait, err := waitOf(r, defaultWait)
	if err != nil {
		return err
	}
	body, release, err := s.limits.ReadBody(w, r, maxInputSize, "input")
	if err != nil {
		return err
	}
	defer release()
	input, err := parseInput(body)
	if err != nil {
		return err
	}
	k, err := s.instanceOf(r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	decision, err := s.node.Agree(ctx, k, input)
	if expired(ctx, err) {
		progress, open := s.node.Progress(k)
		if open {
			return reply(w, http.StatusAccepted, progress)
		}
		decision, err = s.node.Decision(k) // it has just ended
	}
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, decision)
}

func (s *server) getAgreement(w http.ResponseWriter, r *http.Request) error {
	k, err := s.instanceOf(r)
	if err != nil {
		return err
	}
	wait, err := waitOf(r, 0)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	decision, err := s.node.Await(ctx, k)
	if expired(ctx, err) {
		e := refusal(http.StatusNotFound, "instance %d is %v at this peer", k, node.ErrNotDecided)
		if progress, open := s.node.Progress(k); open {
			e.Progress = &progress
		}
		return e
	} else if err != nil {
		return err
	}
	return reply(w, http.StatusOK, decision)
}
