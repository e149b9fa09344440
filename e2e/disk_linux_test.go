package e2e

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

// A limit on file size makes the system fail a running peer's writes, as a full disk does.
func TestAFullDisk(t *testing.T) {
	for _, protocol := range []string{"psync", "chain"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 1, 0, "--protocol", protocol)
			work := func(k int) []string {
				if protocol == "chain" {
					return c.on(0, "tx", fmt.Sprint("key=", k))
				}
				return c.on(0, "agree", "--instance", fmt.Sprint(k), "--input", "1")
			}
			c.connect(0)
			succeed(t, work(1)...)
			before := c.reach(0, 1)
			if err := unix.Prlimit(c.peers[0].cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{}, nil); err != nil {
				t.Fatal(err)
			}
			refuse(t, work(2), 1)
			if status := c.peers[0].wait(t); status != 1 {
				t.Errorf("the peer ended with status %d", status)
			}
			wantText(t, c.peers[0].log.String(), "peer: ", "file too large")

			c.connect(0)
			if after := c.reach(0, 0); after < before {
				t.Errorf("it came back at %d, from %d", after, before)
			}
			succeed(t, work(3)...)
		})
	}
}
