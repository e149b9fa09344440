package main

import (
	"os"
	"runtime/debug"
)

const (
	// testnetGCPercent is twice Go's default. Each collection scans a hundred stacks for every host.
	testnetGCPercent = 200
	// heapPerHost is about what the heap then grows to, stacks included.
	heapPerHost = 2 << 20
)

// tuneHeap fits the runtime to a process of so many hosts, and returns what restores the
// collector. A GOGC that the user has set stands.
func tuneHeap(hosts int) (restore func()) {
	adviseHugePages(int64(hosts) * heapPerHost)
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	before := debug.SetGCPercent(testnetGCPercent)
	return func() { debug.SetGCPercent(before) }
}
