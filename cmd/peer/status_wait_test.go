package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

func TestStatusWaitsUntilReady(t *testing.T) {
	var refusals atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"protocol": "psync", "ready": %t, "reason": "isolated"}`, refusals.Add(-1) < 0)
	}))
	defer server.Close()

	refusals.Store(2)
	if stdout := succeed(t, "status --wait 1m --json --api "+server.URL); !strings.Contains(stdout, `"ready": true`) {
		t.Errorf("printed %s", stdout)
	}
	refusals.Store(1000)
	if _, stderr, status := runPeer(t, "status", "--wait", "250ms", "--api", server.URL); status != statusFailed || !strings.Contains(stderr, "not ready within 250ms") {
		t.Errorf("status %d: %s", status, stderr)
	}
}
