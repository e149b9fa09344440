//go:build linux || darwin

package testnet_test

import (
	"log/slog"
	"strings"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/testnet"
)

func limitFiles(t *testing.T, most uint64) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: most, Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit) })
}

func TestHostsMakeDoWithFewerPeers(t *testing.T) {
	limitFiles(t, 350)
	var log logtest.Buffer
	if _, err := testnet.Run(t.Context(), testnet.Config{Nodes: 40, Logger: slog.New(slog.NewTextHandler(&log, nil))}); err != nil {
		t.Error(err)
	}
	if text := log.String(); !strings.Contains(text, "dials 3 peers") || strings.Contains(text, "too many open files") {
		t.Errorf("it logged %s", text)
	}
}

func TestTooFewFileDescriptors(t *testing.T) {
	limitFiles(t, 256)
	if _, err := testnet.Start(t.Context(), testnet.Config{Nodes: 100}); err == nil || !strings.Contains(err.Error(), "the limit is 256") {
		t.Error(err)
	}
}
