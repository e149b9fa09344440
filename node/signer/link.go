package signer

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"github.com/tombola-bft/tombola/keys"
)

const (
	// patience bounds a dial, a handshake and a request.
	patience = 3 * time.Second
	// A client that has nothing to ask sends an empty request this often, and a server drops one
	// that is silent for idleLimit.
	heartbeat = 2 * time.Second
	idleLimit = 10 * time.Second
)

// newIdentity uses the key of the peer id, as package p2p derives it.
func newIdentity(secret keys.Secret) (*libp2ptls.Identity, error) {
	if secret.IsZero() {
		return nil, errors.New("the link to a signer needs an identity on each side")
	}
	seed := secret.Derive("libp2p identity")
	key, err := crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:]))
	if err != nil {
		return nil, err
	}
	return libp2ptls.NewIdentity(key)
}

// secure shakes hands as tls.Client or tls.Server. With no expected id the caller judges the one returned.
func secure(raw net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, self *libp2ptls.Identity, expected peer.ID) (*tls.Conn, peer.ID, error) {
	config, key := self.ConfigForPeer(expected)
	config.NextProtos = []string{protocolName}
	conn := side(raw, config)
	if err := errors.Join(raw.SetDeadline(time.Now().Add(patience)), conn.Handshake()); err != nil {
		return nil, "", err
	}
	if conn.ConnectionState().NegotiatedProtocol != protocolName {
		return nil, "", fmt.Errorf("the other side does not speak %s", protocolName)
	}
	select {
	case k := <-key:
		if k != nil {
			id, err := peer.IDFromPublicKey(k)
			return conn, id, err
		}
	default:
	}
	return nil, "", errors.New("the other side showed no key")
}
