package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"
)

// statusPause is the time between a stream's status events. They also keep proxies
// from closing it.
const statusPause = time.Second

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

func (s *server) events(w http.ResponseWriter, r *http.Request) error {
	release, err := s.limits.streams.take(r, 1)
	if err != nil {
		return err
	}
	defer release()
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds events back
	if r.Method == http.MethodHead {
		return nil
	}
	events := s.node.Subscribe(r.Context())
	ticker := time.NewTicker(statusPause)
	defer ticker.Stop()
	// Once the stream has begun, its end is the only way to tell of a failure.
	for sent := send(w, "status", s.node.Status()); sent; {
		select {
		case <-ticker.C:
			sent = send(w, "status", s.node.Status())
		case e, open := <-events:
			name := "block"
			if e.Value != nil {
				name = "decision"
			}
			sent = open && send(w, name, e)
		}
	}
	return nil
}

// send writes one server-sent event. JSON holds no line break, so no text can forge another.
func send[T any](w http.ResponseWriter, name string, body T) bool {
	data, err := json.Marshal(body)
	if err == nil {
		allowWriting(w)
		_, err = fmt.Fprintf(w, "event: %s\ndata: %s\n\n", name, data)
	}
	return err == nil && http.NewResponseController(w).Flush() == nil
}
