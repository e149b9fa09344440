package p2p

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/multiformats/go-multiaddr"
)

const namespaceVariable = "TOMBOLA_TEST_IN_NAMESPACE"

// inNamespace runs the test again in a network namespace of its own, which has no way
// out, and reports whether this is that run. The commands are for ip(8).
func inNamespace(t *testing.T, commands ...string) bool {
	t.Helper()
	if os.Getenv(namespaceVariable) != "" {
		for _, command := range append([]string{"link set lo up"}, commands...) {
			if out, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput(); err != nil {
				t.Skipf("ip %s: %v: %s", command, err, out)
			}
		}
		return true
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), namespaceVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWNET | syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	switch out, err := cmd.CombinedOutput(); {
	case errors.As(err, new(*exec.ExitError)):
		t.Fatalf("%s", out)
	case err != nil:
		t.Skip("cannot make a network namespace: ", err)
	case !strings.Contains(string(out), "--- PASS"):
		t.Skipf("%s", out)
	}
	return false
}

// libp2p's limits on one address spare loopback, so this needs another.
func TestTwentyPeersBehindOneAddress(t *testing.T) {
	if !inNamespace(t, "address add 10.7.0.1/32 dev lo") {
		return
	}
	w := newWorld(t, 21)
	seed := w.join(0, Config{Listen: addrs("/ip4/10.7.0.1/tcp/0")})
	nodes := []*Network{seed}
	for i := 1; i <= 20; i++ {
		nodes = append(nodes, w.join(i, Config{Listen: []multiaddr.Multiaddr{}, Static: seed.Addrs()}))
	}
	w.awaitPeers(patient, 20, seed)
	for _, p := range seed.Peers() {
		if !strings.HasPrefix(p.Addr.String(), "/ip4/10.7.0.1/") {
			t.Fatalf("a peer came from %s", p.Addr)
		}
	}
	agree(w, 1, nodes)
}

func TestNoMulticastInterface(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	w := newWorld(t, 2)
	var log logBook
	first := w.join(0, Config{MDNS: true, Logger: log.logger()})
	agree(w, 1, []*Network{first, w.join(1, Config{Static: first.Addrs()})})
	w.await(patient, "a warning", func() bool { return log.has("WARN") && log.has("mDNS") })
}

func TestPeersMeetByMDNS(t *testing.T) {
	if !inNamespace(t, "link add lan type veth peer name wall", "address add 10.7.0.1/24 dev lan", "link set lan up", "link set wall up") {
		return
	}
	w := newWorld(t, 3)
	var nodes []*Network
	for i := range 3 {
		nodes = append(nodes, w.join(i, Config{MDNS: true, PortMapping: i == 0, Listen: addrs("/ip4/10.7.0.1/tcp/0")}))
	}
	agree(w, 1, nodes)
}

// libp2p offers a relayed address only if the relay's own looks public. This one is
// the namespace's.
func TestPeerReachedThroughARelay(t *testing.T) {
	if !inNamespace(t, "address add 11.7.0.1/32 dev lo") {
		return
	}
	w := newWorld(t, 2)
	relay := w.join(9, Config{RelayService: true, Listen: addrs("/ip4/11.7.0.1/tcp/0")})
	hidden := w.join(0, Config{Listen: []multiaddr.Multiaddr{}, Relays: relay.Addrs(), HolePunching: true})
	w.await(patient, "a relayed address", func() bool { return len(hidden.Host().Addrs()) > 0 })
	caller := w.join(1, Config{Listen: []multiaddr.Multiaddr{}, Static: hidden.Addrs()})
	// The relay runs no instance, so it passes on no ticket by gossip.
	agree(w, 1, []*Network{hidden, caller})
}
