package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
)

// The errors of [Node.Agree] and [Node.Decision] wrap these.
var (
	ErrProtocol      = errors.New("wrong protocol")
	ErrNotDecided    = errors.New("not decided")
	ErrOutOfRange    = errors.New("out of range")
	ErrTooLate       = errors.New("it started before the input came")
	ErrInputConflict = errors.New("the node already has the other input")
	ErrBusy          = errors.New("too many instances are open")
)

const (
	// maxInputs is how many undecided instances may have an input.
	maxInputs = 256
	// instanceWindow is how far past the highest decided instance, or the present
	// slot, another may be. Corrupt nodes know their own tickets, so with a free
	// choice of number they could search for a committee of their friends.
	instanceWindow = 1 << 20
	// syncIterations is the length of the longest run of sync.
	syncIterations = 256
)

// Agree gives the node its input for instance k, and waits for the decision. It
// returns once that is on disk, or at once if it already is. If ctx ends first the
// instance goes on, and a later call can wait for it again.
//
// In sync and phase-king the input must come before the instance starts; see
// [genesis.Genesis.Next]. In sync a later call still waits for what others decide.
// The error wraps [engine.ErrUndecided] if this node can never decide the instance.
func (n *Node) Agree(ctx context.Context, k consensus.Instance, input consensus.Bit) (genesis.Decision, error) {
	if err := n.checkAgreements(); err != nil {
		return genesis.Decision{}, err
	}
	if input > 1 {
		return genesis.Decision{}, fmt.Errorf("the input %d is %w: it must be 0 or 1", input, ErrOutOfRange)
	}
	in, err := n.agreements.setInput(k, consensus.BitValue(input))
	if err == nil && in != nil {
		select {
		case <-in.done:
			err = in.err
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err == nil || n.agreements.store.Has(k) {
		return n.Decision(k)
	}
	if stopped := n.stopped(); stopped != nil {
		return genesis.Decision{}, stopped
	}
	if errors.Is(err, ErrTooLate) {
		err = fmt.Errorf("instance %d: %w; it started at %s, and the next is %d",
			k, err, n.genesis.StartOf(k).Format(time.RFC3339), n.genesis.Next(time.Now()))
	}
	return genesis.Decision{}, err
}

// Decision returns the stored decision of instance k, with its proof. One of
// phase-king has no proof: it is this node's own word.
func (n *Node) Decision(k consensus.Instance) (d genesis.Decision, err error) {
	if err := n.checkAgreements(); err != nil {
		return d, err
	}
	record, err := n.agreements.store.Get(k)
	if err != nil {
		return d, err
	}
	if record == nil {
		return d, fmt.Errorf("instance %d is %w", k, ErrNotDecided)
	}
	err = d.UnmarshalBinary(record)
	return d, err
}

// Await is Decision, but waits for one until ctx ends. It gives the node no input.
func (n *Node) Await(ctx context.Context, k consensus.Instance) (genesis.Decision, error) {
	for {
		watching, stop := context.WithCancel(ctx)
		events := n.Subscribe(watching)
		d, err := n.Decision(k)
		if !errors.Is(err, ErrNotDecided) || ctx.Err() != nil {
			stop()
			if errors.Is(err, ErrNotDecided) {
				err = ctx.Err()
			}
			return d, err
		}
		for e := range events {
			if e.Height == k {
				break
			}
		}
		stop()
	}
}

func (n *Node) checkAgreements() error {
	if n.agreements == nil {
		return fmt.Errorf("%w: this network runs a chain, which has blocks and no agreements on a bit", ErrProtocol)
	}
	return n.stopped()
}

// setInput returns the instance to wait for, or nil if it is stored.
func (a *agreements) setInput(k consensus.Instance, input consensus.Value) (*instance, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	in := a.open[k]
	for ; in != nil && in.evicted; in = a.open[k] {
		a.mu.Unlock()
		<-in.done
		a.mu.Lock()
	}
	if a.store.Has(k) {
		return nil, nil
	}
	if err := a.checkRange(k); err != nil {
		return nil, err
	}
	if in != nil && !in.input.IsZero() {
		if in.input != input {
			return nil, fmt.Errorf("instance %d: %w, %s, and only the first counts", k, ErrInputConflict, in.input)
		}
		return in, nil
	}
	if a.n.synchronous() && time.Now().After(a.n.genesis.StartOf(k)) {
		return a.awaitOthers(k)
	}
	if a.inputs() >= maxInputs {
		return nil, fmt.Errorf("%w: %d have an input and no decision", ErrBusy, maxInputs)
	}
	if in == nil {
		return a.start(k, input)
	}
	in.begin(input)
	return in, nil
}

// awaitOthers serves an input that is too late to count, by waiting for the others' decision.
func (a *agreements) awaitOthers(k consensus.Instance) (*instance, error) {
	switch {
	case a.open[k] != nil:
		return a.open[k], nil
	case a.n.protocol() == eligibility.PhaseKing || time.Now().After(a.n.endOf(k)) || !a.makeRoom():
		return nil, ErrTooLate
	}
	return a.start(k, consensus.Value{})
}

func (a *agreements) inputs() (count int) {
	for _, in := range a.open {
		if !in.input.IsZero() {
			count++
		}
	}
	return count
}

func (a *agreements) checkRange(k consensus.Instance) error {
	base, _ := a.store.Highest()
	if a.n.synchronous() {
		base = a.n.genesis.Next(time.Now())
	}
	if last := base + instanceWindow; k > last {
		return fmt.Errorf("instance %d is %w: instances are numbered in sequence, and for now the last is %d", k, ErrOutOfRange, last)
	}
	return nil
}

// endOf is when the last round of a synchronous instance is over.
func (n *Node) endOf(k consensus.Instance) time.Time {
	last := consensus.Iteration(syncIterations)
	if n.protocol() == eligibility.PhaseKing {
		last = consensus.Iteration(n.genesis.Committee.Iterations)
	}
	_, end, _ := n.genesis.Setup(k).Round(consensus.Commit, last)
	return n.genesis.StartOf(k).Add(end)
}
