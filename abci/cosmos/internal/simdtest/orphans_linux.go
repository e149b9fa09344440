package simdtest

import "syscall"

func init() { processAttributes = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
