package genesis

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

var testStart = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)

func testSecrets(n int) (secrets []keys.Secret) {
	for i := range n {
		secrets = append(secrets, keys.FromSeed([32]byte{byte(i), byte(i >> 8), byte(i >> 16)}))
	}
	return secrets
}

func testGenesis(protocol eligibility.Protocol) *Genesis {
	o := Options{Protocol: protocol, Start: testStart, Validators: ValidatorsOf(nil, testSecrets(4)...)}
	o.Validators[0].Name = "Zoë"
	if protocol == eligibility.Chain {
		o.Chain.AppState = []byte(`{"b": [1, "<x>"], "a": 12345678901234567890}`)
	}
	return must.Get(New(o))
}

func TestFilesAndIDsAreStable(t *testing.T) {
	var ids []byte
	for _, protocol := range eligibility.Protocols() {
		g, name := testGenesis(protocol), string(protocol)+".json"
		golden.Check(t, name, must.Get(g.Encode()))
		ids = fmt.Appendf(ids, "%s %s\n", protocol, must.Get(Load(filepath.Join("testdata", name))).ID())
		if !bytes.Contains(ids, []byte(g.ID().String())) {
			t.Errorf("%s has another id when read back", name)
		}
	}
	golden.Check(t, "ids.txt", ids)
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestIDIgnoresHowTheFileIsWritten(t *testing.T) {
	g := testGenesis(eligibility.Chain)
	clean := string(must.Get(g.Encode()))
	var members map[string]json.RawMessage
	if err := json.Unmarshal([]byte(clean), &members); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"byte-order mark":      "\ufeff" + clean,
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16LE":             inUTF16("\ufeff"+clean, binary.LittleEndian),
		"UTF-16BE":             inUTF16(clean, binary.BigEndian),
		"sorted and compact":   string(must.Get(json.Marshal(members))),
		"upper-case keys":      regexp.MustCompile(`[0-9a-f]{64}`).ReplaceAllStringFunc(clean, strings.ToUpper),
		"spaces in text":       strings.ReplaceAll(clean, `": "`, `": " `),
		"escapes":              strings.Replace(clean, "ë", `\u00eb`, 1),
		"another zone":         strings.Replace(clean, "T12:00:00Z", " 13:00:00.000+01:00", 1),
		"a zone with no colon": strings.Replace(clean, "12:00:00Z", "11:00:00-0100", 1),
		"a separate accent":    strings.Replace(clean, "ë", "e\u0308", 1),
		"numbers with a point": strings.ReplaceAll(clean, `": 1,`, `": 1.0,`),
		"other units":          strings.Replace(clean, "500ms", "0.5 s", 1),
		"numbers in quotes":    strings.ReplaceAll(clean, `"stake": 1`, `"stake": "1"`),
		"a capital":            strings.Replace(clean, `"chain",`, `"Chain",`, 1),
		"a default spelled in": strings.Replace(clean, `"quorum"`, `"iterations": 0, "quorum"`, 1),
	} {
		if got, err := Parse([]byte(text)); text == clean || err != nil || got.ID() != g.ID() || !bytes.Equal(got.Chain.AppState, g.Chain.AppState) {
			t.Errorf("%s: not read as the clean file: %v", name, err)
		}
	}
}

func TestIDCoversEveryValue(t *testing.T) {
	sampled := eligibility.Committee{Protocol: eligibility.Chain, Nodes: 100, Corrupt: 10, Size: 50, Quorum: 30, WeakQuorum: 15}
	seen := map[consensus.Hash]int{}
	for i, change := range []func(*Genesis){
		func(*Genesis) {},
		func(g *Genesis) { g.Name += "x" },
		func(g *Genesis) { g.Start = g.Start.Add(1) },
		func(g *Genesis) { g.Start = g.Start.Add(time.Second) },
		func(g *Genesis) { g.Committee.Nodes++ },
		func(g *Genesis) { g.Committee.Corrupt++ },
		func(g *Genesis) { g.Committee.Size++ },
		func(g *Genesis) { g.Committee.Quorum++ },
		func(g *Genesis) { g.Committee.WeakQuorum++ },
		func(g *Genesis) { g.Timing.Step++ },
		func(g *Genesis) { g.Timing.Window++ },
		func(g *Genesis) { g.Timing.Cap++ },
		func(g *Genesis) { g.Validators[1].Name = "x" },
		func(g *Genesis) { g.Validators[1].Stake++ },
		func(g *Genesis) { g.Validators[1].Key = g.Lottery.PublicKey(keys.FromSeed([32]byte{99})) },
		func(g *Genesis) { g.Validators[1], g.Validators[2] = g.Validators[2], g.Validators[1] },
		func(g *Genesis) { g.Chain.MaxBlockSize++ },
		func(g *Genesis) { g.Chain.MaxTxSize++ },
		func(g *Genesis) { g.Chain.BlockInterval++ },
		func(g *Genesis) { g.Chain.ClockTolerance++ },
		func(g *Genesis) { g.Chain.ValidatorDelay++ },
		func(g *Genesis) { g.Chain.AppState = []byte("{}") },
		func(g *Genesis) { *g = *testGenesis(eligibility.PartialSync) },
		func(g *Genesis) { *g = *testGenesis(eligibility.PhaseKing) },
		func(g *Genesis) { *g = *testGenesis(eligibility.PhaseKing); g.Slot++ },
		func(g *Genesis) { *g = *testGenesis(eligibility.PhaseKing); g.Committee.Iterations++ },
	} {
		g := testGenesis(eligibility.Chain)
		g.Committee = sampled
		change(g)
		if err := g.Validate(); err != nil {
			t.Fatalf("change %d: %v", i, err)
		}
		if other, ok := seen[g.ID()]; ok {
			t.Errorf("changes %d and %d give one id", other, i)
		}
		seen[g.ID()] = i
	}
}

func TestBadFileNamesFilePlaceAndCause(t *testing.T) {
	g := testGenesis(eligibility.Chain)
	clean, path := string(must.Get(g.Encode())), filepath.Join(t.TempDir(), "genesis.json")
	key := g.Validators[2].Key.String()
	// Each error must point at the line of the edit.
	for _, c := range []struct{ old, new, cause string }{
		{`"version": 1`, `"version": 3, "later": 0`, "this program reads versions 1 to 2"},
		{`"name": "tombola"`, `"name": "a\u001b[2J"`, "cannot be printed"},
		{`2030-01-31T12:00:00Z`, `31/01/2030`, "RFC 3339"},
		{`2030-01-31`, `9999-01-31`, "the year"},
		{`"protocol": "chain"`, `"protocol": "raft"`, "raft"},
		{`"ecvrf"`, `"ideal"`, "ideal"},
		{`"step"`, `"stpe"`, `the nearest valid key is "step"`},
		{`"500ms"`, `"500"`, "length of time"},
		{`"cap": "30s"`, `"slot": "30s"`, "only sync and phase-king"},
		{key, key[2:], "validators[2].key"},
		{key, "z" + key[1:], "validators[2].key"},
		{key, strings.Repeat("0", 64), "validators[2].key"},
		{key, g.Validators[0].Key.String(), "duplicate of the key of validators[0]"},
		{`"stake": 1`, `"stake": 0`, "validators[0].stake"},
		{`"stake": 1`, `"stake": -1`, "whole number"},
		{`"max_block_size": 4194304`, `"max_block_size": 33554433`, "to 33554432 bytes"},
		{`"max_tx_size": 1048576`, `"max_tx_size": 4194304`, "to fit in a block"},
		{`"validator_delay": 2`, `"validator_delay": 1`, "from 2"},
		{`"app_state": {`, `"app_state": {"a": 1,`, "twice"},
		{"\"committee\": {\n    \"total_stake\": 4,\n    \"corrupt_stake\": 1,\n    \"size\": 4,\n    \"quorum\": 3",
			`"committee": {"total_stake": 4, "corrupt_stake": 1, "size": 4, "quorum": 2`, "the quorum is 2"},
	} {
		if err := os.WriteFile(path, []byte(strings.Replace(clean, c.old, c.new, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		place := fmt.Sprintf("%s: line %d,", path, strings.Count(clean[:strings.Index(clean, c.old)], "\n")+1)
		if _, err := Load(path); err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, want %s and %s", c.new, err, place, c.cause)
		}
	}
}

func TestEditedStakeNeedsANewCommittee(t *testing.T) {
	for _, protocol := range eligibility.Protocols() {
		g := testGenesis(protocol)
		g.Validators[0].Stake = 5
		if err := g.Validate(); err == nil || !strings.Contains(err.Error(), "the validators hold 8") {
			t.Errorf("%s: got %v", protocol, err)
		}
	}
}

func TestSampledChain(t *testing.T) {
	o := Options{Validators: ValidatorsOf(nil, testSecrets(4)...), Corrupt: must.Get(eligibility.ParseShare("0.1"))}
	few := must.Get(New(o))
	if !few.Committee.Sampled() || few.Setup(1).Committee.Sampled() || few.Chain.ValidatorDelay != 320 {
		t.Errorf("with little stake: %+v, delay %d", few.Setup(1).Committee, few.Chain.ValidatorDelay)
	}
	o.Validators[0].Stake = 1 << 60
	many := must.Get(Parse(must.Get(must.Get(New(o)).Encode())))
	setup := many.Setup(1)
	if err := setup.Validate(); err != nil || !setup.Committee.Sampled() || setup.Committee.FailureLog2() > -60 {
		t.Errorf("with much stake: %+v, %v", setup.Committee, err)
	}
	o.SizedFor = 1 << 59
	if _, err := New(o); err == nil {
		t.Error("a committee was sized for less stake than there is")
	}
}

func TestSlots(t *testing.T) {
	g := testGenesis(eligibility.Sync)
	if got := g.StartOf(3).Sub(testStart); got != 15*time.Second {
		t.Errorf("instance 3 starts after %s", got)
	}
	if got := g.StartOf(math.MaxUint64); got.Year() < 2300 {
		t.Errorf("the last instance starts at %s", got)
	}
	for after, want := range map[time.Duration]consensus.Instance{-1: 0, 0: 1, 5*time.Second - 1: 1, 5 * time.Second: 2} {
		if got := g.Next(testStart.Add(after)); got != want {
			t.Errorf("after %s the next instance is %d, want %d", after, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, protocol := range eligibility.Protocols() {
		f.Add(must.Get(testGenesis(protocol).Encode()))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := Parse(data)
		if err != nil {
			return
		}
		if again, err := Parse(must.Get(g.Encode())); err != nil || again.ID() != g.ID() {
			t.Fatalf("the id does not survive saving: %v", err)
		}
		if err := g.Setup(1).Validate(); err != nil {
			t.Fatalf("no machine can run on it: %v", err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	const validators = 10_000
	file := must.Get(must.Get(New(Options{Validators: ValidatorsOf(nil, testSecrets(validators)...)})).Encode())
	for b.Loop() {
		must.Get(Parse(file))
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N)/validators, "µs/validator")
}
