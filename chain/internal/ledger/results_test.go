package ledger

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

var sampleResults = []app.Result{
	{},
	{Code: 7, Log: "no funds"},
	{Data: []byte{1}, Events: []app.Event{app.NewEvent("transfer", "to", "bob", "memo", ""), {Type: "bare"}}},
	{GasWanted: -1, GasUsed: 9},
	{Codespace: "bank", Info: "i", Events: []app.Event{{Attributes: []app.Attribute{{Key: "k", Unindexed: true}}}}},
}

var sampleOutcome = app.Outcome{
	Results: sampleResults, Events: []app.Event{app.NewEvent("mint", "amount", "5")}, Validators: []keys.Member{{Key: []byte{7}, Stake: 1 << 63}},
}

func decodeAll(record []byte, count int) (app.Outcome, error) {
	o := app.Outcome{Results: make([]app.Result, count)}
	err := decodeResults(record, &o, func(i int) *app.Result {
		if i >= count {
			return nil
		}
		return &o.Results[i]
	})
	return o, err
}

func TestResultsAreKeptWhole(t *testing.T) {
	record := encodeResults(sampleOutcome)
	golden.Check(t, "results.txt", fmt.Appendf(nil, "%x\n", record))
	if got := must.Get(decodeAll(record, 5)); !reflect.DeepEqual(got, sampleOutcome) || encodeResults(app.Outcome{Results: make([]app.Result, 9)}) != nil {
		t.Errorf("they come back as %+v", got)
	}
}

func TestRemarksOverTheLimitAreLeftOutWithANote(t *testing.T) {
	given := append([]app.Result{{Log: strings.Repeat("x", MaxRemarks)}}, sampleResults...)
	want := []app.Result{given[0], {}, {Code: 7, Log: overLimit}, {Data: []byte{1}, Log: overLimit}, given[4], {Codespace: "bank", Log: overLimit}}
	if got := Bounded(app.Outcome{Results: given}).Results; !reflect.DeepEqual(got, want) || given[2].Log != "no funds" {
		t.Errorf("the rest are %+v", got[1:])
	}
}

func FuzzResults(f *testing.F) {
	f.Add(encodeResults(sampleOutcome))
	f.Fuzz(func(t *testing.T, record []byte) {
		results, err := decodeAll(record, 8)
		if record = encodeResults(results); err == nil && record != nil && !reflect.DeepEqual(must.Get(decodeAll(record, 8)), results) {
			t.Fatalf("%+v does not come back", results)
		}
	})
}
