package height

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

func TestABuiltBlockLeavesOutWhatOthersWouldRefuse(t *testing.T) {
	w := newFixture(ledgertest.New(t).WithHistory())
	reported, fresh := w.Offence(1, 3, consensus.Commit), w.Offence(2, 3, consensus.Vote)
	w.offences, w.waiting = []block.Evidence{reported, fresh}, [][]byte{[]byte("waiting")}
	large := strings.Repeat("x", 4<<10)
	for _, tx := range []string{"old", "waiting", "", large + "x", large, "last", "y" + large[1:], "after the cut"} {
		w.chosen = append(w.chosen, []byte(tx))
	}
	want := w.Next(func(b *block.Block) { b.Evidence = []block.Evidence{fresh} }, "waiting", large, "last")
	if got := must.Get(w.height().Build(t.Context())); !bytes.Equal(got, want.Bytes()) {
		t.Errorf("it built %.40q", must.Get(block.Decode(got, len(got))).Txs)
	}
}
