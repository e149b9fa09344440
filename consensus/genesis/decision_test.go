package genesis

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func testDecision(g *Genesis) Decision {
	claim := consensus.Claim{Kind: consensus.Commit, Iteration: 2, Value: consensus.BitValue(0)}
	var commits []consensus.Ticket
	for i, secret := range slices.Backward(testSecrets(int(g.Committee.Quorum))) {
		won, _ := consensus.Drawer{Setup: g.Setup(7), Self: keys.Index(i), Prover: g.Lottery.NewProver(secret)}.Draw(claim)
		commits = append(commits, won.Ticket())
	}
	return g.Decision(7, 0, 2, commits)
}

func TestDecisionFormats(t *testing.T) {
	g := testGenesis(eligibility.PartialSync)
	want := testDecision(g)
	golden.Check(t, "decision.json", must.Get(want.MarshalJSON()))
	golden.Check(t, "decision.hex", hex.AppendEncode(nil, must.Get(want.MarshalBinary())))
	var fromJSON, fromBinary Decision
	err := errors.Join(fromJSON.UnmarshalJSON(golden.Read(t, "decision.json")),
		fromBinary.UnmarshalBinary(must.Get(hex.AppendDecode(nil, golden.Read(t, "decision.hex")))), want.Verify(g))
	if err != nil || !reflect.DeepEqual(fromJSON, want) || !reflect.DeepEqual(fromBinary, want) {
		t.Errorf("read back %+v and %+v, %v", fromJSON, fromBinary, err)
	}
}

func TestDecisionIsRefusedAfterAnyChange(t *testing.T) {
	g := testGenesis(eligibility.Sync)
	proofs, good := g.Lottery.NewVerifier(), testDecision(g)
	if err := good.VerifyWith(g, proofs); err != nil {
		t.Fatal(err)
	}
	for format, c := range map[string]struct {
		data []byte
		read func(*Decision, []byte) error
	}{"JSON": {must.Get(good.MarshalJSON()), (*Decision).UnmarshalJSON}, "binary": {must.Get(good.MarshalBinary()), (*Decision).UnmarshalBinary}} {
		for i := range c.data {
			changed := slices.Clone(c.data)
			changed[i] ^= 1
			if d := new(Decision); c.read(d, changed) == nil && d.VerifyWith(g, proofs) == nil {
				t.Errorf("%s: accepted with byte %d changed", format, i)
			}
		}
	}
	for name, change := range map[string]func(*Decision){
		"a ticket short":    func(d *Decision) { d.Tickets = d.Tickets[1:] },
		"a repeated sender": func(d *Decision) { d.Tickets[1] = d.Tickets[0] },
		"no tickets":        func(d *Decision) { d.Tickets = nil },
		"phase-king":        func(d *Decision) { d.Protocol = eligibility.PhaseKing },
		"not a bit":         func(d *Decision) { d.Value = 2 },
	} {
		d := testDecision(g)
		if change(&d); !errors.Is(d.Verify(g), consensus.ErrInvalid) {
			t.Errorf("%s: got %v", name, d.Verify(g))
		}
	}
	text := string(must.Get(good.MarshalJSON()))
	for _, instead := range []string{``, `"value": 1, "value": 0,`, `"value": 0, "Value": 1,`, `"value": 0, "note": "value 1",`, `"value": null,`} {
		if err := new(Decision).UnmarshalJSON([]byte(strings.Replace(text, `"value": 0,`, instead, 1))); err == nil {
			t.Errorf("read with %q in place of the value", instead)
		}
	}
}

func TestDecisionOfAnotherNetworkNamesBothIDs(t *testing.T) {
	ours, theirs := testGenesis(eligibility.Sync), testGenesis(eligibility.PartialSync)
	err := testDecision(theirs).Verify(ours)
	if err == nil || !strings.Contains(err.Error(), ours.ID().String()) || !strings.Contains(err.Error(), theirs.ID().String()) {
		t.Errorf("got %v", err)
	}
}

func TestPhaseKingSaysItHasNoProof(t *testing.T) {
	g := testGenesis(eligibility.PhaseKing)
	file := must.Get(g.Decision(1, 1, 9, nil).MarshalJSON())
	var d Decision
	if err := d.UnmarshalJSON(file); err != nil || !errors.Is(d.Verify(g), ErrNoProof) || !bytes.Contains(file, []byte("cannot be proved")) {
		t.Errorf("%s: %v, %v", file, err, d.Verify(g))
	}
}

func FuzzDecision(f *testing.F) {
	g := testGenesis(eligibility.PartialSync)
	good := testDecision(g)
	f.Add(must.Get(good.MarshalJSON()))
	f.Add(must.Get(good.MarshalBinary()))
	f.Fuzz(func(t *testing.T, data []byte) {
		var d Decision
		if d.UnmarshalBinary(data) == nil {
			if again := must.Get(d.MarshalBinary()); !bytes.Equal(again, data) {
				t.Fatalf("%x is also %x", data, again)
			}
		} else if d.UnmarshalJSON(data) != nil {
			return
		}
		if d.Verify(g) == nil && (d.Instance != good.Instance || d.Certificate().Claim != good.Certificate().Claim) {
			t.Fatalf("forged: %+v", d)
		}
	})
}
