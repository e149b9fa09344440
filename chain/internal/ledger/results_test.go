package ledger

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

var sampleResults = []app.Result{
	{},
	{Code: 7, Log: "no funds"},
	{Data: []byte{1}, Events: []app.Event{app.NewEvent("transfer", "to", "bob", "memo", ""), {Type: "bare"}}},
}

func decodeAll(record []byte, count int) ([]app.Result, error) {
	results := make([]app.Result, count)
	err := decodeResults(record, func(i int) *app.Result {
		if i >= count {
			return nil
		}
		return &results[i]
	})
	return results, err
}

func TestResultsAreKeptWhole(t *testing.T) {
	record := encodeResults(sampleResults)
	golden.Check(t, "results.txt", fmt.Appendf(nil, "%x\n", record))
	if got := must.Get(decodeAll(record, 3)); !reflect.DeepEqual(got, sampleResults) || encodeResults(make([]app.Result, 9)) != nil {
		t.Errorf("they come back as %+v", got)
	}
}

func TestRemarksOverTheLimitAreLeftOutWithANote(t *testing.T) {
	given := append([]app.Result{{Log: strings.Repeat("x", MaxRemarks)}}, sampleResults...)
	want := []app.Result{given[0], {}, {Code: 7, Log: overLimit}, {Data: []byte{1}, Log: overLimit}}
	if got := Bounded(given); !reflect.DeepEqual(got, want) || given[2].Log != "no funds" {
		t.Errorf("the rest are %+v", got[1:])
	}
}

func FuzzResults(f *testing.F) {
	f.Add(encodeResults(sampleResults))
	f.Fuzz(func(t *testing.T, record []byte) {
		results, err := decodeAll(record, 8)
		if record = encodeResults(results); err == nil && record != nil && !reflect.DeepEqual(must.Get(decodeAll(record, 8)), results) {
			t.Fatalf("%+v does not come back", results)
		}
	})
}
