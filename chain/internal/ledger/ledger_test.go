package ledger_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func sampleSummary() []byte {
	return ledger.EncodeSummary(must.Get(ledger.Summarize(&block.Block{Txs: make([][]byte, 3)}, app.Outcome{
		Hash: []byte{1, 2}, Results: []app.Result{{}, {Code: 300, Log: "unhashed"}, {Data: []byte{7}}},
		Validators: []keys.Member{{Key: []byte{9}, Stake: 1 << 60}},
	})))
}

func TestFormats(t *testing.T) {
	c := ledgertest.New(t).WithHistory()
	golden.Check(t, "formats.txt", fmt.Appendf(nil, "record %x\noutcome %x\nvalidators %x\n",
		must.Get(c.Export(2)), sampleSummary(), ledger.EncodeRoster(c.Setup().Roster)))
}

func TestParamsLastUntilTheyAreReplaced(t *testing.T) {
	b := &block.Block{Params: []byte{1}}
	kept, replaced := must.Get(ledger.Summarize(b, app.Outcome{})), must.Get(ledger.Summarize(b, app.Outcome{Params: []byte{2}}))
	golden.Check(t, "params.txt", fmt.Appendf(nil, "outcome %x\n", ledger.EncodeSummary(replaced)))
	if back := must.Get(ledger.DecodeSummary(ledger.EncodeSummary(replaced))); string(kept.Params) != "\x01" || string(back.Params) != "\x02" {
		t.Errorf("they are %x and %x", kept.Params, back.Params)
	}
}

func TestAStoredBlockIsHiddenUntilItIsTheTip(t *testing.T) {
	c := ledgertest.New(t)
	before, b := c.Tip(), c.Next(nil, "first", "failed")
	f, tx := c.Certify(b, consensus.Commit, 0, 1, 2), block.TxHash([]byte("failed"))
	outcome := must.Get(ledger.Summarize(b, app.Outcome{Results: []app.Result{{}, {Code: 7}}}))
	must.Do(c.Save([]ledger.Final{f}, outcome, nil))
	_, blockErr := c.Block(1)
	_, receiptErr := c.Receipt(tx)
	if !errors.Is(blockErr, ledger.ErrNotFound) || !errors.Is(receiptErr, ledger.ErrNotFound) || before.Passed.Err() != nil {
		t.Errorf("before it is applied: %v, %v", blockErr, receiptErr)
	}
	if !strings.HasSuffix(blockErr.Error(), "height 1, where the chain has reached 0") {
		t.Errorf("the error is %q", blockErr)
	}
	if held := must.Get(c.Holds([]consensus.Hash{tx, {}})); !slices.Equal(held, []bool{true, false}) {
		t.Errorf("it holds %v", held)
	}
	must.Do(c.Advance(f, nil, time.Now()))
	if r := must.Get(c.Receipt(tx)); r.Block != b.Hash() || r.Index != 1 || r.Code != 7 || before.Passed.Err() == nil {
		t.Errorf("afterwards the receipt is %+v", r)
	}
}

func TestOnlyProvedRecordsVerify(t *testing.T) {
	records, c := ledgertest.New(t).WithHistory().Records(), ledgertest.New(t)
	verify := func(records ...[]byte) ([]ledger.Final, error) {
		return c.VerifyRun(records, must.Get(c.NextValidators()))
	}
	b := c.Next(nil, "old")
	for want, record := range map[string][]byte{
		"2 seats of the 3":  c.Certify(b, consensus.Commit, 0, 1).Record(),
		"in it twice":       c.Certify(b, consensus.Commit, 0, 1, 1).Record(),
		"not of Commits":    c.Certify(b, consensus.Vote, 0, 1, 2).Record(),
		"its height is 2":   records[1],
		"its parent is":     c.Certify(c.Next(func(b *block.Block) { b.Parent[0]++ }), consensus.Commit, 0, 1, 2).Record(),
		"has version 2":     append([]byte{2}, records[0][1:]...),
		"bytes follow":      append(slices.Clone(records[0]), 0),
		"1 bytes expected,": nil,
	} {
		if _, err := verify(record); !errors.Is(err, consensus.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	for i := range records[0] {
		changed := slices.Clone(records[0])
		changed[i] ^= 1
		if _, err := verify(changed); !errors.Is(err, consensus.ErrInvalid) {
			t.Fatalf("a change to byte %d gives %v", i, err)
		}
	}
	if run, err := verify(records...); err != nil || len(run) != 3 {
		t.Errorf("up to the change of validators it verified %d: %v", len(run), err)
	}
}

// Whatever decodes has exactly one encoding, or a block could have two names.
func FuzzRecord(f *testing.F) {
	for _, record := range ledgertest.New(f).WithHistory().Records() {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		header, headerErr := ledger.HeaderOfRecord(record)
		final, err := ledger.DecodeRecord(record, 8<<10)
		if err != nil {
			return
		}
		err = block.Seal(final.Block, nil)
		again, _ := ledger.NewFinal(final.Block, final.Commit, consensus.Hash{})
		if err != nil || headerErr != nil || header.Hash() != final.Hash() || !bytes.Equal(again.Record(), record) {
			t.Fatalf("%x came back as %x: %v", record, again.Record(), err)
		}
	})
}

func FuzzStoredParts(f *testing.F) {
	f.Add(sampleSummary())
	f.Add(ledger.EncodeRoster(ledgertest.New(f).Setup().Roster))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := ledger.DecodeSummary(data); err == nil && !bytes.Equal(ledger.EncodeSummary(s), data) {
			t.Fatalf("the outcome %x came back as %x", data, ledger.EncodeSummary(s))
		}
		if roster, err := ledger.DecodeRoster(data); err == nil && !bytes.Equal(ledger.EncodeRoster(roster), data) {
			t.Fatalf("the validators %x came back as %x", data, ledger.EncodeRoster(roster))
		}
	})
}
