package hosts

import (
	"testing"

	"github.com/multiformats/go-multiaddr"
)

type from string

func (from) LocalMultiaddr() multiaddr.Multiaddr { return nil }
func (f from) RemoteMultiaddr() multiaddr.Multiaddr {
	return multiaddr.StringCast(string(f) + "/tcp/1")
}

func TestTheOldestOfTheBusiestAddressGivesWay(t *testing.T) {
	for want, conns := range [][]from{
		{"/ip4/192.0.2.1", "/ip4/192.0.2.2"},
		{"/ip4/192.0.2.1", "/ip4/192.0.2.2", "/ip4/192.0.2.3", "/ip4/192.0.2.2"},
		{"/ip4/192.0.2.1", "/ip6/2001:db8:1::1", "/ip6/2001:db8:2:100::1", "/ip6/2001:db8:2:200::1"},
	} {
		if got := OldestOfBusiest(conns); got != want {
			t.Errorf("of %v it picks %s", conns, conns[got])
		}
	}
}
