package main

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"testing"
)

func TestTestnetJSON(t *testing.T) {
	stdout, stderr, status := runPeer(t, "testnet", "--nodes", "5", "--sender", "1", "--faulty", "2", "--json")
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(stdout), &object); err != nil || status != statusDone || !strings.Contains(stderr, "5 of 5 hosts") {
		t.Fatalf("status %d, %v: %s%s", status, err, stdout, stderr)
	}
	for field, want := range map[string]string{
		"protocol": `"sync"`, "nodes": "5", "committee": "5", "quorum": "3", "honest": "3", "decided": "3",
		"agreement": "true", "value": "1", "iterations": "1", "dropped": "0", "blocks": "",
	} {
		if got := string(object[field]); got != want {
			t.Errorf("%s is %q, want %q", field, got, want)
		}
	}
	for _, field := range []string{"multicasts", "tickets_per_node", "bytes_per_node", "seconds"} {
		var number float64
		if err := json.Unmarshal(object[field], &number); err != nil || number <= 0 {
			t.Errorf("%s is %s", field, object[field])
		}
	}
}

func TestTestnetSummary(t *testing.T) {
	for _, c := range []struct {
		args   string
		status int
		says   []string
	}{
		{"--nodes 4 --inputs 1", statusDone, []string{"Agreed on 1: 4 of 4", "failure bound", "with everyone speaking", "- terminate 4 - 1 (4)"}},
		// Only where the quorum needs every honest node is none able to decide before it votes.
		{"--nodes 4 --inputs 1 --faulty 1", statusDone, []string{"Agreed on 1: 3 of 3", "1 vote 3 3 1 (3)", "1 commit 3 3 1 (3)"}},
		{"--nodes 4 --inputs 1 --faulty 2", statusFailed, []string{"No agreement: 0 of 2", "more than that bound covers", "vote 2 3 1 (2)", "more steps"}},
	} {
		stdout, stderr, status := runPeer(t, strings.Fields("testnet --seed 1 "+c.args)...)
		for _, want := range c.says {
			if status != c.status || !strings.Contains(strings.Join(strings.Fields(stdout), " "), want) {
				t.Errorf("%s: status %d, or no %q in\n%s%s", c.args, status, want, stdout, stderr)
			}
		}
	}
}

func TestTestnetRefusals(t *testing.T) {
	for args, cause := range map[string]string{
		"--nodes 0":                   "not 0",
		"--nodes 10001":               "not 10001",
		"--corrupt 0.4":               "under 1/3",
		"--nodes 4 --faulty 5":        "5 of 4",
		"--protocol raft":             "raft",
		"--fault lazy":                "lazy",
		"--inputs 2":                  "split or random",
		"--sender 100":                "0 to 99",
		"--sender -1":                 "no node -1",
		"--sender 1 --protocol psync": "runs on sync",
		"--step -1s":                  "negative",
	} {
		wantRefusal(t, cause, strings.Fields("testnet "+args)...)
	}
}

func TestTestnetInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var out, errs bytes.Buffer
	if status := run(ctx, []string{"testnet"}, &out, &errs); status != statusFailed || out.Len() > 0 || !strings.Contains(errs.String(), "interrupted") {
		t.Errorf("status %d: %s%s", status, &out, &errs)
	}
}
