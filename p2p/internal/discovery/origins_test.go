package discovery

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

// A seed is a node that others call, on a network in memory.
type seed struct {
	*Discovery
	t   *testing.T
	net *virtualnet.Network
}

func withSeed(t *testing.T, test func(*testing.T, seed)) {
	synctest.Test(t, func(t *testing.T) {
		net := virtualnet.New(virtualnet.Config{})
		table := peerstest.NewTable(peers.Config{MeritFriends: 1, Changed: func(_, _ *peers.View) {}})
		test(t, seed{discoverOn(t, must.Get(net.NewMachine(0).NewHost(nil)), table), t, net})
	})
}

// calledBy has so many new ids call from the machine, or each from one of its own. They stay.
func (s seed) calledBy(count int, machine *virtualnet.Machine) (ids []peer.ID) {
	for range count {
		from := machine
		if from == nil {
			from = s.net.NewMachine(0)
		}
		h := must.Get(from.NewHost(nil))
		s.t.Cleanup(func() { must.Do(h.Close()) })
		h.SetStreamHandler(s.walker.host.handlers[0], func(s network.Stream) { _ = s.Reset() })
		must.Do(h.Connect(s.t.Context(), *host.InfoFromHost(s.cfg.Host)))
		time.Sleep(time.Millisecond)
		ids = append(ids, h.ID())
	}
	return ids
}

func (s seed) routed(ids []peer.ID) []peer.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(p peer.ID) bool { return s.walker.routes.table.Find(p) == "" })
}

func TestFreeIDsFromOneAddressDoNotCrowdTheTable(t *testing.T) {
	const honest = bucketSize - maxFromOrigin // so all fit, in whichever buckets they fall
	for _, settled := range []bool{false, true} {
		withSeed(t, func(t *testing.T, s seed) {
			others := s.calledBy(honest/2, nil)
			if settled {
				s.walker.routes.settle()
			}
			flood := s.calledBy(80, s.net.NewMachine(0))
			others = append(others, s.calledBy(honest/2, nil)...)
			if others, flood := len(s.routed(others)), len(s.routed(flood)); others != honest || flood != maxFromOrigin {
				t.Errorf("settled: %t; the table has %d of %d peers from addresses of their own, and %d from one", settled, others, honest, flood)
			}
			s.walker.routes.mu.Lock()
			defer s.walker.routes.mu.Unlock()
			if remembered := len(s.walker.routes.earlier); remembered > honest+maxFromOrigin {
				t.Errorf("%d peers take turns", remembered)
			}
		})
	}
}

func TestAPlaceThatIsLeftIsFreeForItsAddress(t *testing.T) {
	withSeed(t, func(t *testing.T, s seed) {
		s.walker.routes.settle() // or those who leave could be recalled
		office := s.net.NewMachine(0)
		for _, p := range s.calledBy(maxFromOrigin, office) {
			s.walker.routes.table.RemovePeer(p)
		}
		if got := len(s.routed(s.calledBy(maxFromOrigin+1, office))); got != maxFromOrigin {
			t.Errorf("%d of those who came later are in the table", got)
		}
	})
}

func TestOnlyAFriendIsKeptPastItsAddressesShare(t *testing.T) {
	withSeed(t, func(t *testing.T, s seed) {
		late := s.calledBy(maxFromOrigin+2, s.net.NewMachine(0))[maxFromOrigin:]
		peerstest.Join(s.cfg.Table, late[0])
		s.cfg.Table.Credit(late[0], 1)
		if s.walker.refill(&peers.View{Neighbours: late}); !slices.Equal(s.routed(late), late[:1]) {
			t.Errorf("of the friend and the stranger %v, the table has %v", late, s.routed(late))
		}
		for range 100 { // in which its merit fades
			s.cfg.Table.InstanceEnded()
		}
		if s.walker.refill(&peers.View{Neighbours: late}); len(s.routed(late)) > 0 {
			t.Errorf("it keeps its place; it is still a friend: %t", s.cfg.Table.IsFriend(late[0]))
		}
	})
}
