package execution

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/internal/lifecycle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
)

// A script is the application of ledgertest and a mempool in one, and notes each call.
type script struct {
	app.Base
	lottery       eligibility.Lottery
	durable, next app.State
	calls         []string
	// faults holds the error of a call, once.
	faults map[string]error
}

func (s *script) call(name string, args ...any) error {
	name = strings.TrimSpace(fmt.Sprintln(append([]any{name}, args...)...))
	defer delete(s.faults, name)
	s.calls = append(s.calls, name)
	return s.faults[name]
}

func (s *script) Start(_ context.Context, g *genesis.Genesis) (app.State, error) {
	s.lottery, s.durable.Recheck = g.Lottery, true
	return s.durable, s.call("start")
}

func (s *script) Apply(_ context.Context, b *block.Block) (app.Outcome, error) {
	outcome := ledgertest.Execute(s.lottery, s.durable.Hash, b)
	s.next = app.State{Height: b.Height, Hash: outcome.Hash}
	return outcome, s.call("apply", b.Height)
}

func (s *script) Commit(context.Context) error {
	err := s.call("commit", s.next.Height)
	if err == nil {
		s.durable = s.next
	}
	return err
}

func (s *script) Query(context.Context, app.Query) (app.Answer, error) {
	return app.Answer{}, s.call("query")
}

func (s *script) Committed(b *block.Block, _ []app.Result) { _ = s.call("receipts", b.Height) }

func (s *script) Recheck(CheckTxs) error { return s.call("recheck") }

func started(t *testing.T) (*Executor, *script) {
	c, s := ledgertest.New(t), &script{faults: map[string]error{}}
	e := New(Config{
		Genesis: c.Rules.Genesis, App: s, Ledger: c.Ledger, Life: lifecycle.New(func(error) {}),
		Committed: func(b *block.Block) { _ = s.call("told", b.Height) }, Logger: slog.New(slog.DiscardHandler),
	})
	must.Do(e.Start(s))
	s.calls = nil
	return e, s
}

func TestImportKeepsWhatIsProvedAndNoMore(t *testing.T) {
	source := ledgertest.New(t).WithHistory()
	records := source.Records()
	e, _ := started(t)
	if err := e.Import(2, records[1:]); err != nil || e.Tip().Height != 0 {
		t.Errorf("after a gap: %v, at height %d", err, e.Tip().Height)
	}
	if err := e.Import(1, [][]byte{records[0], records[1], records[3]}); !errors.Is(err, consensus.ErrInvalid) || e.Tip().Height != 2 {
		t.Errorf("with a wrong third record: %v, at height %d", err, e.Tip().Height)
	}
	if err := e.Import(1, records); err != nil || e.Tip().Link != source.Tip().Link {
		t.Errorf("across a change of validators: %v, at height %d", err, e.Tip().Height)
	}
}

func TestTheOrderOfCalls(t *testing.T) {
	records := ledgertest.New(t).WithHistory().Records()[:2]
	for interrupted, want := range map[string]string{
		"":         "apply 1, receipts 1, commit 1, apply 2, receipts 2, commit 2, recheck, told 1, told 2",
		"apply 1":  "apply 1, start, recheck, apply 1, receipts 1, commit 1, apply 2, receipts 2, commit 2, recheck, told 1, told 2",
		"commit 1": "apply 1, receipts 1, commit 1, start, apply 1, commit 1, apply 2, receipts 2, commit 2, recheck, told 1, told 2",
	} {
		e, s := started(t)
		s.faults[interrupted] = app.ErrInterrupted
		if err := e.Import(1, records); err != nil || strings.Join(s.calls, ", ") != want {
			t.Errorf("with %q interrupted: %v, after %q", interrupted, err, s.calls)
		}
	}
}

func TestOnlyConsensusWaitsOutAnOutage(t *testing.T) {
	e, s := started(t)
	s.faults["query"] = app.ErrInterrupted
	_, _ = e.Query(t.Context(), app.Query{})
	if err := e.Admit(t.Context(), func(CheckTxs) error { return nil }); !errors.Is(err, app.ErrInterrupted) || !e.Interrupted() {
		t.Errorf("a client gets %v", err)
	}
	if err := e.OnTip(t.Context(), e.Tip(), func(State) error { return nil }); err != nil || e.Interrupted() {
		t.Errorf("consensus gets %v, after %q", err, s.calls)
	}
}

func TestNoCallFollowsAFailureOrServesAnOldTip(t *testing.T) {
	e, s := started(t)
	records, first := ledgertest.New(t).WithHistory().Records(), e.Tip()
	must.Do(e.Import(1, records[:1]))
	if err := e.OnTip(t.Context(), first, func(State) error { return nil }); !errors.Is(err, ErrPassed) {
		t.Errorf("on an old tip: %v", err)
	}
	s.faults["commit 2"] = errors.New("disk full")
	importErr := e.Import(1, records)
	_, err := e.Query(t.Context(), app.Query{})
	if !errors.Is(importErr, lifecycle.ErrStopped) || !errors.Is(err, lifecycle.ErrStopped) || slices.Contains(s.calls, "query") {
		t.Errorf("the import gives %v, and a query %v", importErr, err)
	}
}
