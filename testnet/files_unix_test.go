//go:build linux || darwin

package testnet_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/testnet"
)

func TestTooFewFileDescriptors(t *testing.T) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 256, Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit) }()
	if _, err := testnet.Start(t.Context(), testnet.Config{Nodes: 100}); err == nil || !strings.Contains(err.Error(), "the limit is 256") {
		t.Error(err)
	}
}
