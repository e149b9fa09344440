package virtualnet

import (
	"errors"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const firstPort = 4001

// A MachineID numbers the machines of a network from 0, in the order of their making.
type MachineID int

// A Speed is in bits a second. 0 means no limit.
type Speed int64

// Mbps is a megabit a second.
const Mbps Speed = 1_000_000

// A Machine has an IP address and an uplink, which all its hosts share.
type Machine struct {
	n      *Network
	id     MachineID
	uplink Speed

	busyUntil time.Time // when the uplink will have sent all that it was given
	sent      int64
	paused    bool
	listeners map[int]*listener // by port
	conns     map[*conn]bool
}

// NewMachine adds a machine, in a /24 of its own.
func (n *Network) NewMachine(uplink Speed) *Machine {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := &Machine{n: n, id: MachineID(len(n.machines)), uplink: uplink, listeners: map[int]*listener{}, conns: map[*conn]bool{}}
	n.machines = append(n.machines, m)
	return m
}

// ID is the machine's number.
func (m *Machine) ID() MachineID { return m.id }

// Addr is where the machine's first host listens. A host that starts after that one has
// closed gets the same address.
func (m *Machine) Addr() multiaddr.Multiaddr { return m.addr(firstPort) }

func (m *Machine) addr(port int) multiaddr.Multiaddr {
	addr, _ := manet.FromNetAddr(m.tcpAddr(port)) // an IPv4 address always converts
	return addr
}

func (m *Machine) tcpAddr(port int) *net.TCPAddr {
	return &net.TCPAddr{IP: net.IP{10, byte(m.id >> 8), byte(m.id), 1}, Port: port}
}

// machineAt is the inverse of addr. The machine is nil if there is none.
func (n *Network) machineAt(addr multiaddr.Multiaddr) (m *Machine, port int) {
	converted, _ := manet.ToNetAddr(addr) // on failure it is no TCP address
	tcp, ok := converted.(*net.TCPAddr)
	if !ok || tcp.IP.To4() == nil {
		return nil, 0
	}
	ip := tcp.IP.To4()
	if id := int(ip[1])<<8 | int(ip[2]); ip[0] == 10 && ip[3] == 1 && id < len(n.machines) {
		return n.machines[id], tcp.Port
	}
	return nil, 0
}

// Sent is how many bytes the machine has put on its uplink.
func (m *Machine) Sent() int64 {
	m.n.mu.Lock()
	defer m.n.mu.Unlock()
	return m.sent
}

// SetPaused holds or releases all that the machine sends and receives. A pause of over
// 40 s ends the connections on which something waits.
func (m *Machine) SetPaused(paused bool) {
	m.n.mu.Lock()
	defer m.n.mu.Unlock()
	m.paused = paused
	m.n.pathsChanged(m)
}

// Crash takes the machine's hosts off the network for good; they must still be closed.
// After a kill their peers see the connections reset. After a power cut, what was on its
// way is lost, and the peers learn nothing for 40 s.
func (m *Machine) Crash(powerCut bool) {
	m.n.mu.Lock()
	defer m.n.mu.Unlock()
	for _, l := range m.listeners {
		l.transport.crashed = true
		l.close()
	}
	for c := range m.conns {
		if powerCut {
			c.out.discard()
			c.end(errDropped)
			c.other.endAfter(keepAlive)
		} else {
			c.hangUp(0)
		}
	}
}

// transmit queues bytes on the uplink, and returns when the last of them leaves.
func (m *Machine) transmit(size int) time.Time {
	m.sent += int64(size)
	if now := time.Now(); now.After(m.busyUntil) {
		m.busyUntil = now
	}
	if m.uplink > 0 {
		m.busyUntil = m.busyUntil.Add(time.Duration(size) * 8 * time.Second / time.Duration(m.uplink))
	}
	return m.busyUntil
}

// NewHost starts a host with identify on the machine's lowest free port. With a nil key
// it has a new identity. It has no resource manager, gater or connection manager.
func (m *Machine) NewHost(key crypto.PrivKey) (_ host.Host, err error) {
	if key == nil {
		if key, _, err = crypto.GenerateEd25519Key(nil); err != nil {
			return nil, err
		}
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(peers.AddPrivKey(id, key), peers.AddPubKey(id, key.GetPublic())); err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	bus := eventbus.NewBus()
	s, err := swarm.NewSwarm(id, peers, bus)
	if err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	// Signing and checking peer records would be most of the cost of a connection.
	h, err := basichost.NewHost(s, &basichost.HostOpts{EventBus: bus, EnablePing: true, DisableSignedPeerRecord: true})
	if err != nil {
		return nil, errors.Join(err, s.Close(), peers.Close())
	}
	if err = s.AddTransport(&transport{machine: m, id: id, key: key.GetPublic()}); err == nil {
		err = s.Listen(m.addr(0))
	}
	if h.Start(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}
