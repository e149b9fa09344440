package height

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/internal/sketch"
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

func TestABlockHoldsFewTransactionsThatVotersLack(t *testing.T) {
	w := newFixture(ledgertest.New(t))
	txs, hashes := make([][]byte, 12), make([]consensus.Hash, 12)
	for i := range txs {
		txs[i], hashes[i] = bytes.Repeat([]byte{byte(i)}, sketch.Room/4), consensus.Hash{byte(i)}
	}
	txs[10] = []byte{10} // it would fit, but must not pass an earlier one of its source
	w.unspread = func(place int) bool { return place%2 == 0 }
	var kept []byte
	txs, hashes = w.height().spread(txs, hashes)
	for i, tx := range txs {
		kept = append(kept, tx[0]&hashes[i][0])
	}
	if want := []byte{0, 1, 2, 3, 4, 5, 7, 9, 11}; !bytes.Equal(kept, want) {
		t.Errorf("it kept %v", kept)
	}
}
