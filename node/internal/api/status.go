package api

import (
	"net/http"
	"time"
)

// Health is the answer of /health.
type Health struct {
	Alive bool `json:"alive"`
}

// Readiness is the answer of /ready.
type Readiness struct {
	Ready  bool   `json:"ready"`
	Reason string `json:"reason"`
	// LastDecisionAge is in seconds, and nil if there has been none since the start.
	LastDecisionAge *float64 `json:"last_decision_age_seconds,omitempty"`
}

func (s *server) health(w http.ResponseWriter, _ *http.Request) error {
	return reply(w, http.StatusOK, Health{Alive: true})
}

func (s *server) ready(w http.ResponseWriter, _ *http.Request) error {
	status := s.node.Status()
	answer := Readiness{Ready: status.Ready, Reason: status.Reason}
	if !status.LastDecision.IsZero() {
		answer.LastDecisionAge = new(time.Since(status.LastDecision).Round(time.Millisecond).Seconds())
	}
	if !status.Ready {
		return reply(w, http.StatusServiceUnavailable, answer)
	}
	return reply(w, http.StatusOK, answer)
}

func (s *server) status(w http.ResponseWriter, _ *http.Request) error {
	return reply(w, http.StatusOK, s.node.Status())
}
