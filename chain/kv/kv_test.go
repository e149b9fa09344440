package kv

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

var ctx = context.Background()

func key(i int) keys.PublicKey { return eligibility.ECVRF().PublicKey(chaintest.Secret(i)) }

func newGenesis(state string) *genesis.Genesis { return genesisOf(genesis.LatestVersion, state) }

func eachVersion(t *testing.T, test func(*testing.T, genesis.Version)) {
	for version := genesis.Version1; version <= genesis.LatestVersion; version++ {
		t.Run(fmt.Sprint("version ", version), func(t *testing.T) { test(t, version) })
	}
}

func heightOf(a *App) consensus.Instance {
	return must.Get(a.Query(ctx, chain.Query{Data: []byte("a")})).Height
}

func genesisOf(version genesis.Version, state string) *genesis.Genesis {
	return must.Get(genesis.New(genesis.Options{
		Version: version,
		Start:   time.Unix(2e9, 0), Validators: genesis.ValidatorsOf(nil, chaintest.Secret(0)),
		Timing: consensus.Timing{Step: time.Second, Window: time.Second, Cap: time.Minute},
		Chain:  genesis.Chain{AppState: []byte(state), MaxBlockSize: 1 << 20, ClockTolerance: time.Minute},
	}))
}

func commit(a *App, txs ...[]byte) chain.Outcome {
	return must.Get(must.Get(a.Apply(ctx, &chain.Block{Header: chain.Header{Height: heightOf(a) + 1}, Txs: txs})), a.Commit(ctx))
}

func read(a *App, key string) string {
	if answer := must.Get(a.Query(ctx, chain.Query{Data: []byte(key)})); answer.Code != CodeNotFound {
		return string(answer.Value)
	}
	return "unset"
}

func TestTransactions(t *testing.T) { eachVersion(t, testTransactions) }

func testTransactions(t *testing.T, version genesis.Version) {
	a := New()
	before := must.Get(a.Start(ctx, genesisOf(version, `{"values": {"given": "yes"}}`))).Hash
	for _, c := range []struct {
		tx   []byte
		code chain.Code
		log  string
	}{
		{[]byte("a=b=c"), 0, ""},
		{[]byte("empty="), 0, ""},
		{Set(strings.Repeat("k", MaxKeySize), "v"), 0, ""},
		{Set(strings.Repeat("k", MaxKeySize+1), "v"), CodeMalformed, "1025 bytes"},
		{[]byte("=b"), CodeMalformed, "KEY=VALUE"},
		{[]byte("a"), CodeMalformed, "KEY=VALUE"},
		{[]byte("validator:xy=1"), CodeMalformed, "hex digit"},
		{[]byte("validator:00=-1"), CodeMalformed, "whole number"},
		{[]byte("validator:00=1"), CodeForbidden, "key"},
		{SetStake(key(0), 0, ""), CodeForbidden, "last validator"},
		{SetStake(key(1), 0, ""), CodeForbidden, "not a validator's"},
		{SetStake(key(1), keys.MaxTotalStake, ""), CodeForbidden, "total stake"},
		{SetStake(key(1), 5, "a note"), 0, ""},
		{SetStake(key(0), 0, ""), 0, ""},
	} {
		checked := must.Get(a.CheckTxs(ctx, [][]byte{c.tx}, false))[0]
		outcome := commit(a, c.tx)
		changes := c.code == 0 && bytes.HasPrefix(c.tx, []byte(validatorPrefix))
		if r := outcome.Results[0]; r.Code != c.code || checked.Code != c.code || !strings.Contains(r.Log, c.log) ||
			bytes.Equal(outcome.Hash, before) != (c.code != 0) || (len(outcome.Validators) == 1) != changes {
			t.Errorf("%.40s: %+v", c.tx, outcome)
		}
		before = outcome.Hash
	}
	for name, want := range map[string]string{
		"a": "b=c", "empty": "", "given": "yes", "other": "unset", "validator:" + key(1).String(): "5", "validator:" + key(0).String(): "0",
	} {
		if got := read(a, name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	if answer := must.Get(a.Query(ctx, chain.Query{Data: []byte("a"), Height: 1})); (answer.Code == CodeNotFound) != (version == genesis.Version1) {
		t.Errorf("an old height gives %+v", answer)
	}
}

func TestTheGenesisState(t *testing.T) {
	a := New()
	must.Get(a.Start(ctx, newGenesis(`{"fixed_validators": true}`)))
	if r := commit(a, SetStake(key(1), 1, "")).Results[0]; r.Code != CodeForbidden {
		t.Errorf("with fixed validators: %+v", r)
	}
	for state, want := range map[string]string{`{"fixed": true}`: "knows fixed_validators", `{"values": {"a=b": ""}}`: "not a key"} {
		if _, err := a.Start(ctx, newGenesis(state)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", state, err)
		}
	}
}

func TestTheFileHoldsOnlyWhatWasCommitted(t *testing.T) {
	path, g := filepath.Join(t.TempDir(), "kv.db"), genesisOf(genesis.Version1, `{"values": {"given": "yes"}}`)
	a := must.Get(Open(path))
	must.Get(a.Start(ctx, g))
	reopen := func(closeErr error) chain.State {
		a = must.Get(Open(must.Get(path, closeErr)))
		return must.Get(a.Start(ctx, g))
	}
	outcome := commit(a, Set("a", "1"), Set("empty", ""), SetStake(key(1), 5, ""))
	golden.Check(t, "ledger.txt", fmt.Appendf(nil, "%x\n", a.state.(*flat).encode(g.ID())))
	if state := reopen(a.Close()); state.Height != 1 || !bytes.Equal(state.Hash, outcome.Hash) || a.state.(*flat).total != 6 ||
		read(a, "a")+read(a, "empty")+read(a, "given")+read(a, "") != "1yesunset" {
		t.Errorf("after Close it has %+v, a=%s, empty=%s", state, read(a, "a"), read(a, "empty"))
	}

	for range saveHeights {
		commit(a, Set("a", fmt.Sprint(heightOf(a)+1)))
	}
	commit(a, Set("a", "lost in the crash"))
	if state := reopen(a.file.db.Close()); state.Height != 1+saveHeights || read(a, "a") != fmt.Sprint(state.Height) {
		t.Errorf("after a crash it is at %d, with a=%s", state.Height, read(a, "a"))
	}
	commit(a)
	must.Get(a.Apply(ctx, &chain.Block{Header: chain.Header{Height: heightOf(a) + 1}, Txs: [][]byte{Set("b", "never stored")}}))
	if reopen(a.Close()); read(a, "b") != "unset" {
		t.Error("a block was saved before its Commit")
	}
	if _, err := a.Start(ctx, genesisOf(genesis.Version1, "{}")); err == nil || !strings.Contains(err.Error(), g.ID().String()) || a.Close() != nil {
		t.Errorf("with another genesis: %v", err)
	}
}

// No transaction may give a change that would stop the node.
func FuzzTx(f *testing.F) {
	f.Add(Set("a", "b"))
	f.Add(SetStake(key(0), 7, "note"))
	networks := []*genesis.Genesis{genesisOf(genesis.Version1, "{}"), newGenesis("{}")}
	f.Fuzz(func(t *testing.T, tx []byte) {
		for _, g := range networks {
			a, stakes := New(), map[string]keys.Stake{string(key(0)): 1}
			must.Get(a.Start(ctx, g))
			for _, change := range commit(a, tx).Validators {
				stakes[string(change.Key)] = change.Stake
			}
			var members []keys.Member
			for key, stake := range stakes {
				if stake > 0 {
					members = append(members, keys.Member{Key: must.Get([]byte(key), g.Lottery.CheckKey([]byte(key))), Stake: stake})
				}
			}
			_, total, count := a.state.stakes(key(0))
			if roster, err := keys.NewRoster(members); err != nil || roster.Total() != total || roster.Len() != count {
				t.Fatalf("%q leaves %v: %v", tx, members, err)
			}
		}
	})
}

func FuzzLedger(f *testing.F) {
	f.Add((&ledger{height: 3, members: map[string]keys.Stake{"key": 2}}).encode(consensus.Hash{}))
	f.Fuzz(func(t *testing.T, data []byte) {
		l, again := ledger{members: map[string]keys.Stake{}}, ledger{members: map[string]keys.Stake{}}
		if l.decode(consensus.Hash{}, data) != nil {
			return
		}
		if err := again.decode(consensus.Hash{}, l.encode(consensus.Hash{})); err != nil || again.total != l.total || again.height != l.height {
			t.Fatalf("%+v came back as %+v: %v", l, again, err)
		}
	})
}
