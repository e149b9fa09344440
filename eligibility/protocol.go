package eligibility

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/keys"
)

// A Protocol names a way to agree. Each needs a committee of its own size.
type Protocol string

// The protocols.
const (
	// PhaseKing agrees on a bit in a fixed number of timed rounds, with under a third corrupt.
	PhaseKing Protocol = "phase-king"
	// Sync agrees on a bit in timed rounds, with under half corrupt.
	Sync Protocol = "sync"
	// PartialSync agrees on a bit whatever the delays, with under a third corrupt.
	PartialSync Protocol = "psync"
	// Chain is PartialSync on blocks, height after height.
	Chain Protocol = "chain"
)

// Protocols lists the protocols.
func Protocols() []Protocol { return []Protocol{PhaseKing, Sync, PartialSync, Chain} }

// ParseProtocol reads a protocol's name, in either case.
func ParseProtocol(name string) (Protocol, error) {
	p := Protocol(strings.ToLower(strings.TrimSpace(name)))
	if err := p.check(); err != nil {
		return "", err
	}
	return p, nil
}

func (p Protocol) check() error {
	if !slices.Contains(Protocols(), p) {
		return fmt.Errorf("unknown protocol %.40q: use phase-king, sync, psync or chain", string(p))
	}
	return nil
}

// resilience is the k for which p bears under 1/k of the nodes being corrupt.
func (p Protocol) resilience() keys.Stake {
	if p == Sync {
		return 2
	}
	return 3
}

// mostCorrupt is the most corrupt nodes among n that p bears.
func (p Protocol) mostCorrupt(n keys.Stake) keys.Stake {
	return (max(n, 1) - 1) / p.resilience()
}

func (p Protocol) usesWeakQuorum() bool { return p == PartialSync || p == Chain }

// Bits is a level of security: each way to fail has a chance of at most 2^-Bits
// in one instance or height. Zero stands for the protocol's default.
type Bits uint32

// MaxSecurity is the highest level. The lotteries' curves give no more.
const MaxSecurity Bits = 128

// DefaultSecurity is 40 bits, or 60 for [Chain], which draws for years.
func (p Protocol) DefaultSecurity() Bits {
	if p == Chain {
		return 60
	}
	return 40
}
