package evidence

import (
	"testing"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
)

func TestAnOffenceIsToldOnceAndPendsUntilABlockHasIt(t *testing.T) {
	setup, told := ledgertest.New(t).Setup(), 0
	p := NewPool(func(block.Evidence) { told++ })
	for _, kind := range []consensus.Kind{consensus.Propose, consensus.Vote, consensus.Commit} {
		p.Equivocated(setup, ledgertest.Ticket(setup, 2, kind, consensus.Hash{1}), ledgertest.Ticket(setup, 2, kind, consensus.Hash{2}))
	}
	pending := p.Pending(2)
	if told != 1 || len(pending) != 1 || pending[0].Kind != consensus.Vote || pending[0].Validator != 2 {
		t.Fatalf("it told of %d, and %v are pending", told, pending)
	}
	if p.Pending(1) != nil || p.Pending(2+block.MaxEvidenceAge) != nil {
		t.Error("it is pending too early or too late")
	}
	if p.Committed(&block.Block{Evidence: pending}); told != 1 || p.Pending(2) != nil || len(p.All()) != 1 {
		t.Errorf("after the block it has told of %d, and %v are pending", told, p.Pending(2))
	}
}

func TestTheOldestAreForgotten(t *testing.T) {
	p := NewPool(nil)
	for height := range consensus.Instance(capacity + 5) {
		p.Committed(&block.Block{Evidence: []block.Evidence{{Height: height}}})
	}
	if all := p.All(); len(all) != capacity || all[0].Height != 5 {
		t.Errorf("it keeps %d, from height %d", len(all), all[0].Height)
	}
}
