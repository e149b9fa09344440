package keys

import "fmt"

// A Role is the one use in which an imported Ed25519 key keeps its public key.
type Role string

const (
	// ValidatorRole is that of a key in the lottery ecvrf.
	ValidatorRole Role = "validator"
	// NodeRole is that of the key behind a peer id.
	NodeRole Role = "node"
)

// purpose is what the role's users give to [Secret.Derive], or empty for no role.
func (r Role) purpose() string {
	switch r {
	case ValidatorRole:
		return "lottery/ecvrf"
	case NodeRole:
		return "libp2p identity"
	}
	return ""
}

// Import makes a Secret of the seed of an Ed25519 key that another program has used. In
// its role it has that key's public key. For any other purpose it gives an unrelated
// key, as every Secret does. Import panics on an unknown role.
func Import(role Role, seed [32]byte) Secret {
	if role.purpose() == "" {
		panic(fmt.Sprintf("keys: unknown role %q", role))
	}
	s := FromSeed(seed)
	s.role = role
	return s
}

// Imported returns the role that was given to [Import], or "" for any other Secret. An
// imported key has made Ed25519 signatures, and must never use one of their nonces.
func (s Secret) Imported() Role { return s.role }
