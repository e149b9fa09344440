package eligibility

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tombola-bft/tombola/keys"
)

const (
	// Unbounded is the number of nodes for a committee that must hold for any total stake.
	Unbounded = keys.MaxTotalStake
	// MaxCommittee is the largest sampled committee. It bounds the time that
	// sizing and counting a ticket's seats can take.
	MaxCommittee Seats = 1 << 20

	maxIterations = 1 << 16
)

// A Committee says how many speak at each step, and how many must agree. It
// holds integers only, so a network sizes it once and stores it.
type Committee struct {
	Protocol Protocol `json:"protocol"`
	// Nodes is the number of nodes, or the total stake.
	Nodes keys.Stake `json:"nodes"`
	// Corrupt is how many of them may be corrupt.
	Corrupt keys.Stake `json:"corrupt_nodes"`
	// Size is the expected number of seats at each step. If it equals Nodes, everyone speaks.
	Size Seats `json:"committee"`
	// Quorum is the seats in a certificate.
	Quorum Seats `json:"quorum"`
	// WeakQuorum is the seats that show an honest node took part, or 0 in a
	// protocol that has no use for it.
	WeakQuorum Seats `json:"weak_quorum"`
	// Iterations is the length of a PhaseKing run, and 0 in the other protocols.
	Iterations uint32 `json:"iterations"`
}

// Everyone is the committee in which all n nodes speak, which bears the most
// corrupt nodes that the protocol can. Only [PhaseKing] needs the security, for
// the length of its run.
func Everyone(p Protocol, n keys.Stake, security Bits) Committee {
	f := p.mostCorrupt(n)
	c := Committee{Protocol: p, Nodes: n, Corrupt: f, Size: Seats(n), Quorum: Seats((n+f)/2 + 1)}
	switch {
	case p == Sync:
		c.Quorum = Seats(f + 1)
	case p == PhaseKing:
		c.Iterations = kingIterations(n, f, cmp.Or(security, p.DefaultSecurity()))
	case p.usesWeakQuorum():
		c.WeakQuorum = Seats(f + 1)
	}
	return c
}

// Sampled reports whether a lottery picks who speaks.
func (c Committee) Sampled() bool { return c.Size < Seats(c.Nodes) }

// Chance is each unit of stake's chance of a seat.
func (c Committee) Chance() Chance { return Chance{Num: uint64(c.Size), Den: uint64(c.Nodes)} }

// For is the committee that a chain uses while its total stake is total. A
// sample varies less the more of the stake it takes, so the size and quorums
// also hold for a smaller total with the same share corrupt. With more stake
// than c was sized for, or no more than its size, everyone votes.
func (c Committee) For(total keys.Stake) Committee {
	if !c.Sampled() || total > c.Nodes || Seats(total) <= c.Size {
		all := Everyone(c.Protocol, total, 0)
		all.Iterations = c.Iterations
		return all
	}
	c.Corrupt = Share{uint64(c.Corrupt), uint64(c.Nodes)}.Of(c.Protocol, total)
	c.Nodes = total
	return c
}

// Validate checks that the numbers fit together. A sampled committee can pass
// and still be too small to be safe: ask [Committee.FailureLog2] about that.
func (c Committee) Validate() error {
	if err := checkNetwork(c.Protocol, c.Nodes, c.Corrupt); err != nil {
		return err
	}
	switch {
	case c.Size == 0 || c.Size > Seats(c.Nodes):
		return fmt.Errorf("the committee is %d, and must be from 1 to the %d nodes", c.Size, c.Nodes)
	case c.Sampled() && c.Size > MaxCommittee:
		return fmt.Errorf("a sampled committee of %d is over the limit of %d", c.Size, MaxCommittee)
	case c.Quorum == 0 || c.Quorum > Seats(c.Nodes):
		return fmt.Errorf("the quorum is %d, and must be from 1 to the %d nodes", c.Quorum, c.Nodes)
	case c.Protocol.usesWeakQuorum() && (c.WeakQuorum == 0 || c.WeakQuorum > c.Quorum):
		return fmt.Errorf("the weak quorum is %d, and must be from 1 to the quorum of %d", c.WeakQuorum, c.Quorum)
	case !c.Protocol.usesWeakQuorum() && c.WeakQuorum != 0:
		return fmt.Errorf("%s has no weak quorum, so it must be 0", c.Protocol)
	case c.Protocol == PhaseKing && (c.Iterations == 0 || c.Iterations > maxIterations):
		return fmt.Errorf("the iterations are %d, and must be from 1 to %d", c.Iterations, maxIterations)
	case c.Protocol != PhaseKing && c.Iterations != 0:
		return fmt.Errorf("%s has no fixed number of iterations, so it must be 0", c.Protocol)
	case !c.Sampled():
		return c.checkEveryone()
	}
	return nil
}

// checkEveryone refuses quorums that are sure to fail, as no chance is involved.
func (c Committee) checkEveryone() error {
	n, f := Seats(c.Nodes), Seats(c.Corrupt)
	least := (n+f)/2 + 1
	if c.Protocol == Sync {
		least = f + 1
	}
	if c.Quorum < least || c.Quorum > n-f {
		return fmt.Errorf("the quorum is %d, and with %d of %d nodes corrupt it must be from %d to %d", c.Quorum, f, n, least, n-f)
	}
	if c.Protocol.usesWeakQuorum() && c.WeakQuorum <= f {
		return fmt.Errorf("the weak quorum is %d, and must be more than the %d corrupt nodes", c.WeakQuorum, f)
	}
	return nil
}

func checkNetwork(p Protocol, n, f keys.Stake) error {
	if err := p.check(); err != nil {
		return err
	}
	switch {
	case n == 0:
		return errors.New("0 nodes cannot agree: at least 1 is needed")
	case n > keys.MaxTotalStake:
		return fmt.Errorf("%d nodes are over the limit of %d", n, keys.MaxTotalStake)
	case f > p.mostCorrupt(n):
		return fmt.Errorf("%s needs under 1/%d of the nodes corrupt: at most %d of %d, not %d", p, p.resilience(), p.mostCorrupt(n), n, f)
	}
	return nil
}
