package p2p

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
)

// Config describes a node's place on the network. It has no default address: the
// node listens, dials and multicasts only where it is told to.
type Config struct {
	// NetworkID is the id of the genesis. Peers with another are refused.
	NetworkID consensus.Hash
	// Identity is the secret of the libp2p key. It is not the lottery's.
	Identity keys.Secret
	// Host is the embedder's own, which Close leaves running. It takes the place of
	// Identity, Listen, Announce, Relays, PortMapping, HolePunching and RelayService,
	// and its own connection manager that of MaxPeers.
	Host host.Host

	// Listen holds TCP and QUIC addresses. QUIC is dialled only if some address in
	// the configuration uses it.
	Listen []multiaddr.Multiaddr
	// Announce replaces the addresses that peers are told, as behind a cloud NAT.
	Announce []multiaddr.Multiaddr
	// Bootstrap peers are asked for others; Static peers are kept connected. Like
	// Relays, each address ends in /p2p/ID. A static peer given as /p2p/ID alone is not dialled
	// until its address is learnt. For a peer whose id is not known, see [Fingerprint].
	Bootstrap, Static []multiaddr.Multiaddr
	// Relays make this node reachable when it cannot accept connections.
	Relays []multiaddr.Multiaddr

	// Allow closes the network: if it names any peer, no other may connect but those
	// in Private, Static, Bootstrap and Relays.
	Allow []peer.ID
	// Private peers' addresses are never passed on, and a full node never lets them go.
	// Only those that are Static too are redialled.
	Private []peer.ID
	// NoDiscovery makes the node speak only to its static peers, as behind sentries, and
	// to those in Allow and Private if they call.
	NoDiscovery bool

	MDNS, PortMapping, HolePunching bool
	// RelayService lets other nodes be reached through this one, without a data limit.
	RelayService bool

	// MinPeers is how many peers the node looks for, and MaxPeers how many it keeps.
	// The defaults are 8 and 64. Where up to 128 validators of a chain all vote, they
	// grow so that the node can be connected to each.
	MinPeers, MaxPeers int
	// PeerBook is a file in which peers are remembered across restarts, or "".
	PeerBook string

	// Push is how many mesh peers get each relayed ticket unasked; the rest hear of
	// it and may ask. More costs bandwidth and saves round trips. By default it is 3
	// where up to 256 validators all speak, and elsewhere falls from 12 to 1 as a
	// committee's tickets come in. 1 takes the fewest bytes.
	Push int
	// Batch is how long tickets gather before they are relayed. By default it
	// follows the peers' round trips, from 1 to 100 ms.
	Batch time.Duration

	// Archive serves peers that are behind, and takes what this node has missed.
	Archive engine.Archive
	// Sighted is told, on a peer's word alone, of an instance that is neither attached
	// nor archived. It must return quickly.
	Sighted func(consensus.Instance)
	// Receive takes gossiped transactions, from any goroutine, and returns the part that is
	// new. Only that is relayed. They are trusted if they came from some node's
	// client by way of friends alone. It is nil outside a chain.
	Receive func(from peer.ID, trusted bool, run engine.TxRun) (fresh engine.TxRun)
	// Transactions stands in for Receive if that is nil, and reports whether to relay them all.
	Transactions func(txs [][]byte) bool
	// MaxBlockSize is the limit of the genesis on an encoded block.
	MaxBlockSize int

	// Now is the wall clock that ClockSkew compares. The default is time.Now.
	Now    func() time.Time
	Logger *slog.Logger
}

func (c *Config) complete() error {
	if c.MinPeers == 0 {
		c.MinPeers = min(8, cmp.Or(c.MaxPeers, 8))
	}
	c.MaxPeers = cmp.Or(c.MaxPeers, max(64, c.MinPeers))
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if worthRelaying := c.Transactions; c.Receive == nil && worthRelaying != nil {
		c.Receive = func(_ peer.ID, _ bool, run engine.TxRun) engine.TxRun {
			if worthRelaying(run.Txs) {
				return run
			}
			return engine.TxRun{}
		}
	}
	switch {
	case c.NoDiscovery && (c.MDNS || len(c.Bootstrap) > 0):
		return errors.New("with discovery off a node speaks only to its static peers, so it can use neither bootstrap peers nor mDNS")
	case c.Host == nil && c.Identity.IsZero():
		return errors.New("a network needs an identity or a host")
	case c.MinPeers < 0 || c.MaxPeers < c.MinPeers:
		return fmt.Errorf("cannot look for %d peers and keep %d", c.MinPeers, c.MaxPeers)
	case c.Push < 0 || c.Batch < 0:
		return errors.New("push and batch cannot be negative")
	case c.MaxBlockSize < 0 || c.MaxBlockSize > consensus.MaxBlockSize:
		return fmt.Errorf("a block limit of %d bytes is not from 0 to %d", c.MaxBlockSize, consensus.MaxBlockSize)
	}
	for _, addr := range slices.Concat(c.Bootstrap, c.Static, c.Relays) {
		if _, err := peer.AddrInfoFromP2pAddr(addr); err != nil {
			return fmt.Errorf("the peer address %s must end in /p2p/ and the peer's id", addr)
		}
	}
	if slices.ContainsFunc(idsAt(c.Relays), peers.IsStandIn) {
		return errors.New("a relay must be named by its id, and not by a fingerprint")
	}
	return nil
}

// peersAt groups addresses, which complete has checked, by peer.
func peersAt(addrs []multiaddr.Multiaddr) []peer.AddrInfo {
	infos, _ := peer.AddrInfosFromP2pAddrs(addrs...)
	return infos
}

func idsAt(addrs []multiaddr.Multiaddr) []peer.ID { return peer.AddrInfosToIDs(peersAt(addrs)) }

func usesQUIC(addr multiaddr.Multiaddr) bool {
	_, err := addr.ValueForProtocol(multiaddr.P_QUIC_V1)
	return err == nil
}

// PeerID is the libp2p id of the node with this identity.
func PeerID(identity keys.Secret) peer.ID {
	id, _ := peer.IDFromPrivateKey(identityKey(identity)) // an Ed25519 key always has one
	return id
}

func identityKey(identity keys.Secret) crypto.PrivKey {
	seed := identity.Derive("libp2p identity")
	key, _ := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:])) // only a wrong length fails
	return key
}
