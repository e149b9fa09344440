//go:build !race

package hosts

import (
	"errors"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/net/nettest"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

// socketPair gives both ends as libp2p's transport would.
func socketPair() (dialled, accepted net.Conn) {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	dialled = must.Get(manet.WrapNetConn(must.Get(net.Dial("tcp", listener.Addr().String()))))
	return dialled, must.Get(manet.WrapNetConn(must.Get(listener.Accept())))
}

func quietPair(m *monitor) (_, _ *quietConn, stop func()) {
	dialled, accepted := socketPair()
	return quieten(dialled, m).(*quietConn), quieten(accepted, m).(*quietConn), func() { _, _ = dialled.Close(), accepted.Close() }
}

func TestAQuietConnectionIsAConnection(t *testing.T) {
	nettest.TestConn(t, func() (_, _ net.Conn, stop func(), _ error) {
		one, other, stop := quietPair(&monitor{wake: wakeMonitor})
		return one, other, stop, nil
	})
}

func TestAWriteLargerThanTheKernelHoldsArrivesWhole(t *testing.T) {
	const size = 16 << 20
	one, other, stop := quietPair(&monitor{wake: wakeMonitor})
	defer stop()
	go func() {
		if n, err := one.Write(make([]byte, size)); n != size || err != nil {
			t.Errorf("it wrote %d bytes: %v", n, err)
		}
		_ = one.Close()
	}()
	if n, err := io.Copy(io.Discard, other); n != size || err != nil {
		t.Errorf("%d bytes came: %v", n, err)
	}
}

func TestTheMonitorIsWokenWheneverNoAlarmIsSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var woken []time.Duration
		start := time.Now()
		m := monitor{wake: func() { woken = append(woken, time.Since(start)) }}
		for _, pause := range []time.Duration{0, 0, quietFor - 1, 1, time.Hour} {
			time.Sleep(pause)
			synctest.Wait()
			m.beforeWork()
		}
		if want := []time.Duration{0, quietFor, quietFor + time.Hour}; !slices.Equal(woken, want) {
			t.Errorf("it was woken at %v, want %v", woken, want)
		}
	})
}

func TestAResetIsNoEndOfFile(t *testing.T) {
	one, other, stop := quietPair(&monitor{wake: wakeMonitor})
	defer stop()
	must.Do(one.Conn.(interface{ SetLinger(int) error }).SetLinger(0))
	must.Do(one.Close())
	if _, err := other.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("reading gives %v", err)
	}
	if n, err := other.Write([]byte{1}); n != 0 || !errors.Is(err, syscall.EPIPE) {
		t.Errorf("writing gives %d, %v", n, err)
	}
}

func TestBothEndsOfAHostsConnectionAreQuiet(t *testing.T) {
	var ends [2]*ownHost
	var woken [2]atomic.Bool
	for i := range ends {
		key, _, err := crypto.GenerateEd25519Key(nil)
		must.Do(err)
		table := peerstest.NewTable(peers.Config{Changed: func(_, _ *peers.View) {}})
		ends[i] = must.Get(New(Config{Key: key, MaxPeers: 8, Table: table, Bytes: new(counters.Set).Bytes()})).(*ownHost)
		t.Cleanup(func() { must.Do(ends[i].Close()) })
		ends[i].monitor.wake = func() { woken[i].Store(true) }
	}
	must.Do(ends[0].Network().Listen(multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")))
	must.Do(ends[1].Connect(t.Context(), peer.AddrInfo{ID: ends[0].ID(), Addrs: ends[0].Network().ListenAddresses()}))
	if !woken[0].Load() || !woken[1].Load() {
		t.Errorf("quiet calls were made by the listener: %t, and by the caller: %t", woken[0].Load(), woken[1].Load())
	}
}

func TestAConnectionThatIsNoSocketIsLeftAlone(t *testing.T) {
	if relayed, _ := net.Pipe(); quieten(relayed, new(monitor)) != relayed {
		t.Error("it was wrapped")
	}
}
