//go:build unix

package testnet

import (
	"math"
	"syscall"
)

// fileLimit is the soft limit, which the Go runtime has raised as far as it may.
func fileLimit() uint64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxUint64
	}
	return uint64(limit.Cur) //nolint:unconvert // it is signed on some systems
}
