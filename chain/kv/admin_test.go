package kv

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

// The same secret as the validator's, which must still give another key.
var administrator = chaintest.Secret(0)

func administered(state string) *genesis.Genesis { return administeredIn(genesis.LatestVersion, state) }

func administeredIn(version genesis.Version, state string) *genesis.Genesis {
	return genesisOf(version, string(must.Get(WithAdministrator([]byte(state), AdministratorKey(administrator)))))
}

func started(g *genesis.Genesis) *App {
	a := New()
	must.Get(a.Start(ctx, g))
	return a
}

func change(sequence uint64, validator int, stake keys.Stake) Change {
	return Change{Sequence: sequence, Validator: keys.Member{Key: key(validator), Stake: stake}, Nonce: 7}
}

func TestOnlyTheAdministratorsNextChangeCounts(t *testing.T) { eachVersion(t, testChanges) }

func testChanges(t *testing.T, version genesis.Version) {
	g := administeredIn(version, "")
	a, id := started(g), g.ID()
	first, second := change(1, 1, 5).Sign(id, administrator), change(2, 1, 0).Sign(id, administrator)
	if version == genesis.Version1 {
		golden.Check(t, "change.txt", fmt.Appendf(nil, "%s\n%s\n%s\n", AdministratorKey(administrator), id, first))
	}
	respelt := func(old, with string) []byte { return bytes.Replace(first, []byte(old), []byte(with), 1) }
	for _, c := range []struct {
		name string
		tx   []byte
		code chain.Code
	}{
		{"unsigned", SetStake(key(1), 5, ""), CodeUnauthorized},
		{"another key's", change(1, 1, 5).Sign(id, chaintest.Secret(1)), CodeUnauthorized},
		{"another network's", change(1, 1, 5).Sign(administered(`{"values": {"a": ""}}`).ID(), administrator), CodeUnauthorized},
		{"too early", second, CodeUnauthorized},
		{"a leading zero", respelt("=5", "=05"), CodeMalformed},
		{"a note", respelt("=5", "=5#x"), CodeMalformed},
		{"upper case", respelt(key(1).String(), strings.ToUpper(key(1).String())), CodeMalformed},
		{"a newline", append(slices.Clone(first), '\n'), CodeMalformed},
		{"a write to the count", Set(SequenceEntry, "9"), CodeUnauthorized},
		{"signed, and harmful", change(1, 0, 0).Sign(id, administrator), CodeForbidden},
		{"the first", first, 0},
		{"a plain value", Set("a", "b;signed1"), 0},
		{"the second", second, 0},
		{"the first again", first, CodeUnauthorized},
	} {
		checked, outcome := must.Get(a.CheckTxs(ctx, [][]byte{c.tx}, false))[0], commit(a, c.tx)
		changes := c.code == 0 && bytes.HasPrefix(c.tx, []byte(validatorPrefix))
		if checked.Code != c.code || outcome.Results[0].Code != c.code || (len(outcome.Validators) == 1) != changes {
			t.Errorf("%s: checked %+v, applied %+v", c.name, checked, outcome)
		}
	}
	if read(a, SequenceEntry) != "2" || read(a, AdministratorEntry) != AdministratorKey(administrator).String() || a.AnyoneMayChangeValidators() {
		t.Errorf("%s changes by %s", read(a, SequenceEntry), read(a, AdministratorEntry))
	}
	// As in the first release, whose results are in its blocks.
	if open := started(newGenesis("{}")); commit(open, first).Results[0].Code != CodeMalformed || read(open, SequenceEntry) != "unset" {
		t.Error("a network with no administrator knows of signed changes")
	}
}

func TestNoBitOfAChangeCanBeAltered(t *testing.T) {
	g := administered("")
	a, tx := started(g), change(1, 1, 5).Sign(g.ID(), administrator)
	for bit := range 8 * len(tx) {
		altered := slices.Clone(tx)
		altered[bit/8] ^= 1 << (bit % 8)
		if len(commit(a, altered).Validators) > 0 {
			t.Fatalf("%q was applied", altered)
		}
	}
}

func TestTheCountOfChangesSurvivesARestart(t *testing.T) {
	path, g := filepath.Join(t.TempDir(), "kv.db"), administered("")
	for sequence := range uint64(3) {
		a := must.Get(Open(path))
		must.Get(a.Start(ctx, g))
		stale, next := change(sequence, 1, 9), change(sequence+1, 1, 5)
		results := commit(a, stale.Sign(g.ID(), administrator), next.Sign(g.ID(), administrator)).Results
		if must.Get(0, a.Close()); results[0].Code != CodeUnauthorized || results[1].Code != 0 {
			t.Fatalf("after %d changes: %+v", sequence, results)
		}
	}
}

func TestForgeriesCostBoundedWork(t *testing.T) {
	g := administered("")
	a, sound := started(g), change(1, 1, 5).Sign(g.ID(), administrator)
	flood := append(slices.Repeat([][]byte{change(1, 1, 5).Sign(g.ID(), chaintest.Secret(1))}, 100), sound)
	for _, results := range [][]chain.Result{must.Get(a.CheckTxs(ctx, flood, false)), commit(a, flood...).Results} {
		if !strings.Contains(results[maxForgeries-1].Log, "is not that of") || !strings.Contains(results[maxForgeries].Log, "too many") {
			t.Errorf("at the limit: %+v", results[maxForgeries-1:maxForgeries+1])
		}
	}
	if must.Get(a.CheckTxs(ctx, [][]byte{sound}, false))[0].Code != 0 || commit(a, sound).Results[0].Code != 0 {
		t.Error("a flood shuts the administrator out of later calls")
	}
}

func TestABadAdministratorIsRefused(t *testing.T) {
	sound := `"` + AdministratorKey(administrator).String() + `"`
	for value, want := range map[string]string{
		`null`: "not a public key", `""`: "not a public key", `"abcd"`: "not a public key", `7`: "not a public key",
		`"01` + strings.Repeat("00", 31) + `"`: "not a public key",
		`"` + key(0).String() + `"`:            "lottery key",
		sound + `, "fixed_validators": true`:   "both fixes",
	} {
		if _, err := New().Start(ctx, newGenesis(`{"administrator": `+value+`}`)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", value, err)
		}
	}
}

// Only the very bytes that were signed may change the validators.
func FuzzChange(f *testing.F) {
	g := administered("")
	signed := change(1, 1, 5).Sign(g.ID(), administrator)
	f.Add(signed)
	f.Add(SetStake(key(1), 5, changeMark))
	f.Fuzz(func(t *testing.T, tx []byte) {
		if changed := len(commit(started(g), tx).Validators) > 0; changed != bytes.Equal(tx, signed) {
			t.Fatalf("%q: changed is %v", tx, changed)
		}
	})
}
