//go:build compat

package compat

import "syscall"

// A test that times out runs no cleanup, and must not leave peers behind.
func init() { processAttributes = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
