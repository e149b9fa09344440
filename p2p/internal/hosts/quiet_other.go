//go:build !linux || race

package hosts

import "net"

// The race detector learns from an ordinary read that it follows the write.
func quieten(c net.Conn, _ *monitor) net.Conn { return c }

func wakeMonitor() {}
