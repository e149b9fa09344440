package peers

import (
	"crypto/sha256"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
)

// A Fingerprint is the first 20 bytes of the SHA-256 of a peer's bare public key.
type Fingerprint [20]byte

// standInPrefix begins an identity multihash of 32 bytes that is no encoded key, so nobody can
// connect under such an id.
const standInPrefix = "\x00\x20fingerprint/"

// StandIn is an id that names the peer with this fingerprint.
func (f Fingerprint) StandIn() peer.ID { return peer.ID(standInPrefix + string(f[:])) }

// FingerprintOf works for a stand-in, and for an id that holds its key.
func FingerprintOf(p peer.ID) (f Fingerprint, ok bool) {
	if IsStandIn(p) {
		return Fingerprint([]byte(p[len(standInPrefix):])), true
	}
	key, err := p.ExtractPublicKey()
	if err != nil {
		return f, false
	}
	raw, err := key.Raw()
	sum := sha256.Sum256(raw)
	return Fingerprint(sum[:]), err == nil
}

// IsStandIn reports whether the id is one.
func IsStandIn(p peer.ID) bool {
	return len(p) == len(standInPrefix)+len(Fingerprint{}) && strings.HasPrefix(string(p), standInPrefix)
}

// StandInFor is the stand-in that names the peer, or "".
func StandInFor(p peer.ID) peer.ID {
	if f, ok := FingerprintOf(p); ok {
		return f.StandIn()
	}
	return ""
}

// lists reports whether a list of the configuration names the peer, by id or by stand-in.
func (t *Table) lists(list []peer.ID, p peer.ID) bool {
	return In(list, p) || t.hasStandIns && len(list) > 0 && In(list, StandInFor(p))
}

// Met must be told of each peer that connects. It makes a friend of one that a stand-in names.
func (t *Table) Met(p peer.ID) {
	if t.hasStandIns && t.Standing(p) != Named && t.isNamed(p) {
		t.change(func() { t.recognised[p] = true })
	}
}
