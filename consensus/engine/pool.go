package engine

import (
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// A Pool is the tickets and blocks that a node holds for one instance. The network
// fills it and serves from it, and the machine reads it. They share it under a
// lock, so no queue lies between them to overflow.
type Pool struct {
	verifier      consensus.Verifier
	identify      func([]byte) (consensus.Hash, error)
	sketcher      Sketcher
	shortlist     *Shortlist
	waits         consensus.Timing
	gatherCommits bool
	resting       func() bool
	unheard       func(*consensus.Setup, keys.Index) bool
	// self is the node's own index, or -1.
	self    int64
	counted func([]consensus.Verified)
	rivals  func(first, second consensus.Verified)
	wake    chan struct{}

	mu        sync.Mutex
	held      *consensus.Tally
	iteration consensus.Iteration
	oldest    consensus.Iteration // earlier ones are forgotten
	blocks    map[consensus.Value][]byte
}

// Setup describes the pool's instance.
func (p *Pool) Setup() *consensus.Setup { return p.verifier.Setup }

// Waits are the step and the window with which the node begins the instance.
func (p *Pool) Waits() consensus.Timing { return p.waits }

// Shortlist is that of [Config], and may be nil.
func (p *Pool) Shortlist() *Shortlist { return p.shortlist }

// Resting reports that the node expects no tickets for now. It must not be called within View.
func (p *Pool) Resting() bool { return p.resting != nil && p.resting() }

// Sketcher is the pool's [Blocks], or nil if they cannot be sketched.
func (p *Pool) Sketcher() Sketcher { return p.sketcher }

// View calls read with the tally and the node's iteration. It must not keep or
// change the tally, nor call the pool.
func (p *Pool) View(read func(held *consensus.Tally, current consensus.Iteration)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	read(p.held, p.iteration)
}

// Select returns those of the offered senders whose tickets for c are worth getting,
// given the senders whose tickets are on their way. Past a certificate more
// tickets tell the rules nothing, and checking them is most of a node's work.
func (p *Pool) Select(c consensus.Claim, offered, awaited []keys.Index) []keys.Index {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stale(c) {
		return nil
	}
	chance, roster := p.Setup().Chance(c.Kind), p.Setup().Roster
	seats, need := p.held.Seats(c), p.Setup().Threshold(c.Kind)
	for _, sender := range awaited {
		seats += likelySeats(chance, roster.Stake(sender))
	}
	var chosen []keys.Index
	for i, sender := range offered {
		if int64(sender) < int64(roster.Len()) && p.held.Admits(c, sender, p.iteration) == consensus.Admitted {
			chosen = append(slices.Grow(chosen, len(offered)-i), sender)
		}
	}
	// Stakes are read in a loop of their own, where the cache misses of a large roster overlap.
	gathers := p.Gathers(c.Kind)
	return slices.DeleteFunc(chosen, func(sender keys.Index) bool {
		wanted := seats < need || gathers || p.telling(c, sender) || p.unheard != nil && p.unheard(p.Setup(), sender)
		if wanted {
			seats += likelySeats(chance, roster.Stake(sender))
		}
		return !wanted
	})
}

// Gathers reports whether tickets of the kind are wanted even past their threshold.
func (p *Pool) Gathers(kind consensus.Kind) bool {
	return kind == consensus.Propose || kind == consensus.Commit && p.gatherCommits
}

// telling reports a ticket that would expose a fault: this key in use elsewhere,
// or a second value.
func (p *Pool) telling(c consensus.Claim, sender keys.Index) bool {
	_, rival := p.held.Rival(c, sender)
	return rival || int64(sender) == p.self
}

func likelySeats(chance eligibility.Chance, stake keys.Stake) eligibility.Seats {
	if chance.Num >= chance.Den {
		return eligibility.Seats(stake)
	}
	hi, lo := bits.Mul64(uint64(stake), chance.Num)
	if hi == 0 && lo < chance.Den {
		return 1 // most of a large roster, spared the division
	}
	mean, _ := bits.Div64(hi, lo, chance.Den)
	return eligibility.Seats(mean)
}

// Deliver verifies and counts those loose tickets that are worth it, and returns
// the ones that are new. It reads only the first ticket of each sender, and stops soon
// after an invalid one. An error wraps consensus.ErrInvalid.
func (p *Pool) Deliver(c consensus.Claim, tickets []consensus.Ticket) (fresh []consensus.Verified, err error) {
	for _, t := range tickets {
		if int64(t.Sender) >= int64(p.Setup().Roster.Len()) {
			return nil, fmt.Errorf("%w ticket for %s: there is no node %d", consensus.ErrInvalid, c, t.Sender)
		}
	}
	tickets = onePerSender(p.uncounted(c, tickets))
	// Seats are only guessed until a ticket is verified, so a batch can fall short.
	for len(tickets) > 0 && err == nil {
		var batch []consensus.Ticket
		if batch, tickets = p.Choose(c, tickets, nil); len(batch) == 0 {
			break
		}
		var winners []consensus.Verified
		winners, err = p.verifier.UntilInvalid(c, batch)
		winners = p.count(c, func() []consensus.Verified {
			return slices.DeleteFunc(winners, func(v consensus.Verified) bool {
				return p.held.Add(v, p.iteration) != consensus.Admitted
			})
		})
		if fresh == nil {
			fresh = winners
		} else {
			fresh = append(fresh, winners...)
		}
	}
	return fresh, err
}

// uncounted copies the tickets that are not held. Many that come are.
func (p *Pool) uncounted(c consensus.Claim, tickets []consensus.Ticket) (news []consensus.Ticket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, t := range tickets {
		if !p.held.Has(c, t.Sender) {
			news = append(slices.Grow(news, len(tickets)-i), t)
		}
	}
	return news
}

// onePerSender works in place.
func onePerSender(tickets []consensus.Ticket) []consensus.Ticket {
	if len(tickets) < 2 {
		return tickets
	}
	seen := make(map[keys.Index]bool, len(tickets))
	return slices.DeleteFunc(tickets, func(t consensus.Ticket) bool {
		again := seen[t.Sender]
		seen[t.Sender] = true
		return again
	})
}

// Choose splits tickets into those that Select wants and the rest. Either may be tickets itself.
func (p *Pool) Choose(c consensus.Claim, tickets []consensus.Ticket, awaited []keys.Index) (batch, rest []consensus.Ticket) {
	offered := make([]keys.Index, len(tickets))
	for i, t := range tickets {
		offered[i] = t.Sender
	}
	chosen := p.Select(c, offered, awaited)
	switch len(chosen) {
	case 0:
		return nil, tickets
	case len(tickets):
		return tickets, nil
	}
	// Select keeps the order, so one pass pairs the senders with their proofs.
	batch, rest = make([]consensus.Ticket, 0, len(chosen)), make([]consensus.Ticket, 0, len(tickets)-len(chosen))
	for _, t := range tickets {
		if len(batch) < len(chosen) && t.Sender == chosen[len(batch)] {
			batch = append(batch, t)
		} else {
			rest = append(rest, t)
		}
	}
	return batch, rest
}

// DeliverCertificate verifies and counts a whole certificate, from any iteration,
// and returns its tickets that are new. An error wraps consensus.ErrInvalid.
func (p *Pool) DeliverCertificate(cert consensus.Certificate) ([]consensus.Verified, error) {
	// One corrupt proposer could make any number of these alone.
	if cert.Claim.Kind == consensus.Propose {
		return p.Deliver(cert.Claim, cert.Tickets)
	}
	p.mu.Lock()
	needless := p.held.Certified(cert.Claim) || p.stale(cert.Claim) && (p.Setup().Synchronous() || !p.held.Lacks(cert.Claim))
	counted := p.held.Tickets(cert.Claim)
	p.mu.Unlock()
	if needless {
		return nil, nil
	}
	winners, err := p.verifier.Rest(cert, counted)
	if err != nil {
		return nil, err
	}
	return p.count(cert.Claim, func() []consensus.Verified {
		winners = slices.DeleteFunc(winners, func(v consensus.Verified) bool { return p.held.Has(cert.Claim, v.Sender()) })
		p.held.AddCertificate(winners)
		return winners
	}), nil
}

// count runs add under the lock, then tells the engine what came of it.
func (p *Pool) count(c consensus.Claim, add func() []consensus.Verified) []consensus.Verified {
	var pairs [][2]consensus.Verified
	p.mu.Lock()
	certified := p.held.Certified(c)
	fresh := add()
	news := c.Kind == consensus.Propose || certified != p.held.Certified(c) || c.Kind == consensus.Vote && p.held.Split(c.Iteration)
	for _, v := range fresh {
		if rival, ok := p.held.Rival(c, v.Sender()); ok && c.Kind != consensus.Propose {
			pairs = append(pairs, [2]consensus.Verified{rival, v})
		}
	}
	p.mu.Unlock()
	if len(fresh) == 0 {
		return nil
	}
	p.counted(fresh)
	for _, pair := range pairs {
		p.rivals(pair[0], pair[1])
	}
	if news {
		p.signal()
	}
	return fresh
}

// DeliverBlock keeps the block named by value, and reports whether it is new. The
// caller bounds memory by delivering only blocks that a ticket names, and the pool
// drops those that later iterations do not need. An error wraps consensus.ErrInvalid.
func (p *Pool) DeliverBlock(value consensus.Value, block []byte) (bool, error) {
	if p.Block(value) != nil {
		return false, nil
	}
	if p.identify == nil {
		return false, fmt.Errorf("%w block: this protocol agrees on bits", consensus.ErrInvalid)
	}
	if hash, err := p.identify(block); err != nil {
		return false, fmt.Errorf("%w block: %w", consensus.ErrInvalid, err)
	} else if consensus.HashValue(hash) != value {
		return false, fmt.Errorf("%w block: its hash is %s, not %s", consensus.ErrInvalid, hash, value)
	}
	p.keep(value, block)
	p.signal()
	return true, nil
}

// Block returns the block named by value, or nil. It is read-only.
func (p *Pool) Block(value consensus.Value) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.blocks[value]
}

func (p *Pool) keep(value consensus.Value, block []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.blocks[value] = block
}

func (p *Pool) signal() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}
