//go:build !linux

package wholenode

// failWrites needs Linux. Elsewhere a full store is only a kill that comes a little later.
func failWrites(string) error { return nil }
