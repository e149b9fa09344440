package height

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
)

func TestEvidenceKeepsAValidatorAwakeUntilABlockReportsIt(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	w.Rules.Genesis.Chain.EmptyBlockInterval = time.Hour
	w.Decide(w.Next(nil))
	w.Decide(w.Next(nil))
	if !w.height().rest.asleep() {
		t.Fatal("it does not rest after empty blocks")
	}
	w.offences = []block.Evidence{w.Offence(2, 3, consensus.Vote)}
	if w.height().rest.asleep() {
		t.Error("it rests with evidence to report")
	}
	w.Decide(w.Next(func(b *block.Block) { b.Evidence = w.offences }))
	if !w.height().rest.asleep() {
		t.Error("it does not rest once that is reported")
	}
}
