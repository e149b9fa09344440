package height

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

// A fixture stands in for the executor, the mempool and the evidence pool, over a chain
// that is made by hand. Its application adds chosen to each block, and refuses "refused".
type fixture struct {
	*ledgertest.Chain
	waiting, chosen [][]byte
	offences        []block.Evidence
	unspread        func(place int) bool
	log             bytes.Buffer
}

func newFixture(c *ledgertest.Chain) *fixture { return &fixture{Chain: c} }

func (w *fixture) height() *height {
	return must.Get(NewRunner(Config{
		Rules: w.Rules, Ledger: w.Ledger, Executor: executor{w}, Mempool: w, Evidence: w, Journal: engine.NoJournal{},
		Voter: engine.NewVoter(w.Rules.Genesis.Lottery, chaintest.Secret(0)),
		Now:   func() time.Time { return w.Now }, Logger: slog.New(slog.NewTextHandler(&w.log, nil)),
	}).open(&chaintest.Port{}))
}

type executor struct{ *fixture }

func (executor) BuildsRepeats() bool { return false }

func (executor) Signers() bool { return true }

func (executor) Decide(ledger.Final, time.Time) error { return errors.ErrUnsupported }

func (e executor) OnTip(_ context.Context, _ *ledger.Tip, call func(execution.State) error) error {
	return call(e)
}

func (e executor) Build(draft *block.Block, _ int) ([][]byte, error) {
	return slices.Concat(draft.Txs, e.chosen), nil
}

func (executor) Check(b *block.Block) (bool, error) {
	return !slices.Contains(b.TxHashes(), block.TxHash([]byte("refused"))), nil
}

func (w *fixture) Oldest(int, int, func([]byte) int) (txs [][]byte, hashes []consensus.Hash) {
	for _, tx := range w.waiting {
		hashes = append(hashes, block.TxHash(tx))
	}
	return w.waiting, hashes
}

func (w *fixture) Has(tx consensus.Hash) bool {
	_, hashes := w.Oldest(0, 0, nil)
	return slices.Contains(hashes, tx)
}

func (w *fixture) Pending(consensus.Instance) []block.Evidence { return w.offences }

func (w *fixture) Unspread(hashes []consensus.Hash, _ time.Time) (unspread []bool) {
	for i := range hashes {
		unspread = append(unspread, w.unspread != nil && w.unspread(i))
	}
	return unspread
}

func (*fixture) Each(func(*consensus.Hash, []byte) bool) {}
