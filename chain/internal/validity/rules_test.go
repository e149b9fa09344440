package validity_test

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

func TestNoContentsEnterASeed(t *testing.T) {
	c := ledgertest.New(t)
	seedOf := func(b *block.Block) consensus.Hash { return must.Get(c.Rules.NextSeed(&b.Header, c.Setup().Roster)) }
	plain := seedOf(c.Next(nil))
	if seedOf(c.Next(func(b *block.Block) { b.Time = b.Time.Add(time.Second) }, "anything")) != plain {
		t.Error("the seed depends on the block")
	}
	if plain == c.Tip().Seed || plain == seedOf(ledgertest.Draft(c.Ledger, c.Rules, chaintest.Secret(1), c.Now)) {
		t.Error("the seed does not depend on the author")
	}
}
