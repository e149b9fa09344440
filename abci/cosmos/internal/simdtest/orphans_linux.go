package simdtest

import "syscall"

func init() { ProcessAttributes = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
