//go:build !race

package hosts

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

func quieten(c net.Conn, m *monitor) net.Conn {
	socket, ok := c.(syscall.Conn)
	if !ok {
		return c // it goes through a relay
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return c
	}
	return &quietConn{c, raw, m}
}

// A quietConn waits for its socket as any other does, so deadlines and Close hold.
type quietConn struct {
	net.Conn
	raw     syscall.RawConn
	monitor *monitor
}

func (c *quietConn) Read(b []byte) (n int, err error) {
	if len(b) == 0 {
		return 0, nil
	}
	var errno syscall.Errno
	err = c.raw.Read(func(fd uintptr) (done bool) {
		n, errno = c.transfer(syscall.SYS_READ, fd, b)
		return errno != syscall.EAGAIN
	})
	if err = c.failure("read", err, errno); err == nil && n == 0 {
		return 0, io.EOF
	}
	return n, err
}

func (c *quietConn) Write(b []byte) (n int, err error) {
	var errno syscall.Errno
	err = c.raw.Write(func(fd uintptr) (done bool) {
		for errno = 0; n < len(b) && errno == 0; {
			var written int
			written, errno = c.transfer(syscall.SYS_WRITE, fd, b[n:])
			n += written
		}
		return errno != syscall.EAGAIN
	})
	return n, c.failure("write", err, errno)
}

// transfer makes one call that moves some of b, which is not empty.
func (c *quietConn) transfer(call, fd uintptr, b []byte) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		if errno == 0 {
			c.monitor.beforeWork()
			return int(n), 0
		} else if errno != syscall.EINTR {
			return 0, errno
		}
	}
}

// failure gives the error of the wait, or else that of the call.
func (c *quietConn) failure(op string, err error, errno syscall.Errno) error {
	if err != nil || errno == 0 {
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}

// wakeMonitor makes the cheapest of ordinary calls.
func wakeMonitor() { _, _, _ = syscall.Syscall(syscall.SYS_GETPID, 0, 0, 0) }
