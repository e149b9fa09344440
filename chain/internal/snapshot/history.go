package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sort"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// errLacking means that a peer did not give what it had offered. It may have moved on since.
var errLacking = errors.New("no peer gave it")

// A history is the verified chain around a snapshot, as one peer gave it.
type history struct {
	*restorer
	peer   []string
	height consensus.Instance

	// proof is of the last header that is needed.
	proof     light.Proof
	handovers []ledger.Stub
	// next is the header after the snapshot's.
	next block.Header
	// files hold the answers of stubs, the latest first, which may be too many for memory.
	files []string
}

// fetchHistory has the header at the anchor be final by the genesis and by the operator's trust.
// The stubs before it follow by their hashes.
func (r *restorer) fetchHistory(ctx context.Context, peer string, height consensus.Instance) (*history, error) {
	h := &history{restorer: r, peer: []string{peer}, height: height}
	anchor := height + r.Rules.Genesis.Chain.ValidatorDelay
	if r.Trust.Start != nil {
		anchor = max(anchor, r.Trust.Start.Header.Height)
	}
	h.proof.Network = r.Rules.Genesis.ID()
	if err := h.fetchHandovers(ctx, anchor); err != nil {
		return nil, fmt.Errorf("the changes of validators: %w", err)
	}
	if err := h.fetchStubs(ctx, anchor); err != nil {
		return nil, fmt.Errorf("the blocks up to %d: %w", anchor, err)
	}
	return h, nil
}

// ask returns what accept said of the peer's items.
func (h *history) ask(ctx context.Context, q request, accept func(items [][]byte) error) error {
	fault := errLacking
	h.Network.AskForSnapshot(ctx, h.peer, q.encode(), engine.MaxSnapshotAnswer, func(_ string, answer []byte) error {
		if len(answer) == 0 {
			return errLacking
		}
		items, err := decodeItems(answer)
		if fault = err; err == nil {
			fault = accept(items)
		}
		return fault
	})
	return fault
}

func invalid(err error) error { return fmt.Errorf("%w answer: %w", consensus.ErrInvalid, err) }

// validatorsAt goes by the handovers so far.
func (h *history) validatorsAt(height consensus.Instance) *keys.Roster {
	if i := sort.Search(len(h.handovers), func(i int) bool { return h.handovers[i].Height >= height }); i > 0 {
		return h.proof.Handovers[i-1].Validators
	}
	return h.Rules.Genesis.Roster()
}

func (h *history) fetchHandovers(ctx context.Context, anchor consensus.Instance) error {
	for after, more := h.Rules.Genesis.FirstHeight(), true; more; {
		err := h.ask(ctx, request{kind: askHandovers, height: after}, func(items [][]byte) error {
			for more = len(items) > 1; len(items) > 1; items = items[2:] {
				stub, err := ledger.DecodeStub(items[0])
				if err != nil {
					return invalid(err)
				}
				if more = stub.Height < anchor; !more {
					return nil
				}
				next, err := ledger.DecodeValidators(items[1])
				if err == nil && (stub.Height < after || next.Hash() != stub.NextValidators || stub.Validators == stub.NextValidators) {
					err = fmt.Errorf("block %d does not hand over to those validators", stub.Height)
				}
				if err == nil {
					err = h.Rules.CheckFinal(&stub.Header, stub.Commit, h.validatorsAt(stub.Height))
				}
				if err != nil {
					return invalid(err)
				}
				stub.Entries = nil
				h.handovers, after = append(h.handovers, stub), stub.Height+1
				h.proof.Handovers = append(h.proof.Handovers, light.Handover{Header: stub.Header, Commit: stub.Commit, Validators: next})
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fetchStubs goes down from the anchor, until it has all that the block after the snapshot's
// looks back at.
func (h *history) fetchStubs(ctx context.Context, anchor consensus.Instance) error {
	g := h.Rules.Genesis
	var child, last block.Header
	for height, enough := anchor, false; !enough; {
		var file []byte
		err := h.ask(ctx, request{kind: askStubs, height: height}, func(items [][]byte) error {
			if len(items) == 0 {
				return errLacking
			}
			for file = []byte{version}; len(items) > 0 && !enough; items, height = items[1:], height-1 {
				stub, err := ledger.DecodeStub(items[0])
				if err == nil {
					err = h.check(stub, height, anchor, &child)
				}
				if errors.Is(err, light.ErrTrustExpired) {
					return err
				} else if err != nil {
					return invalid(fmt.Errorf("block %d: %w", height, err))
				}
				if height == h.height {
					h.next, last = child, stub.Header
				}
				if child = stub.Header; height <= h.height {
					file = wire.AppendBytes(file, items[0])
					enough = height == g.FirstHeight() || h.height-height+1 >= max(g.Chain.RepeatBlocks, h.Rules.EvidenceAge()) && last.Time.Sub(stub.Time) >= g.Chain.RepeatTime
				}
			}
			return nil
		})
		if err == nil && len(file) > 1 {
			h.files = append(h.files, filepath.Join(h.Dir, fmt.Sprint("stubs-", len(h.files))))
			err = own(os.WriteFile(h.files[len(h.files)-1], file, 0o600))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (h *history) check(stub ledger.Stub, height, anchor consensus.Instance, child *block.Header) error {
	validators := h.validatorsAt(height)
	i, isHandover := slices.BinarySearchFunc(h.handovers, height, func(s ledger.Stub, h consensus.Instance) int { return cmp.Compare(s.Height, h) })
	switch {
	case stub.Height != height || height < anchor && stub.Hash() != child.Parent:
		return errors.New("it is not the parent of the one above")
	case stub.Validators != validators.Hash() || isHandover && h.handovers[i].Hash() != stub.Hash():
		return errors.New("it does not fit the changes of validators")
	// These certificates are passed on, in proofs and to other newcomers.
	case height == h.height || isHandover:
		return h.Rules.CheckFinal(&stub.Header, stub.Commit, validators)
	case height < anchor:
		return nil
	}
	h.proof.Header, h.proof.Commit = stub.Header, stub.Commit
	trusting, err := light.NewVerifierFrom(h.Rules.Genesis, h.Trust)
	if err != nil {
		return err
	}
	return cmp.Or(h.Rules.CheckFinal(&stub.Header, stub.Commit, validators), trusting.Verify(&h.proof))
}

// store writes it to an empty ledger, whose last block is then the snapshot's.
func (h *history) store(ctx context.Context, l *ledger.Ledger) error {
	for i, stub := range h.handovers {
		if stub.Height < h.height+h.Rules.Genesis.Chain.ValidatorDelay {
			if err := l.RestoreHandover(stub, h.proof.Handovers[i].Validators); err != nil {
				return err
			}
		}
	}
	for i, file := range slices.Backward(h.files) {
		data, err := os.ReadFile(file)
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		items, err := decodeItems(data)
		stubs := make([]ledger.Stub, len(items))
		for j := 0; j < len(items) && err == nil; j++ {
			stubs[len(items)-1-j], err = ledger.DecodeStub(items[j])
		}
		var next *block.Header
		if i == 0 {
			next = &h.next
		}
		if err == nil {
			err = l.RestoreStubs(stubs, next)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
