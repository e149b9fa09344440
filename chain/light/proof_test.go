package light_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/tombola-bft/tombola/chain/internal/ledger/ledgertest"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func proofFile(c *ledgertest.Chain, height consensus.Instance) []byte {
	return must.Get(must.Get(c.Proof(height, 0)).MarshalJSON())
}

func TestProofFormat(t *testing.T) {
	golden.Check(t, "proof.json", proofFile(ledgertest.New(t).WithHistory(), 4))
}

// The validators of the genesis sign on after they have been replaced.
func TestAVerifierThatKnowsOfAChangeRefusesTheOldValidators(t *testing.T) {
	honest, fork := ledgertest.New(t).WithHistory(), ledgertest.New(t)
	for range 5 {
		fork.Decide(fork.Next(nil))
	}
	v := light.NewVerifier(honest.Rules.Genesis)
	must.Do(v.Verify(must.Get(honest.Proof(4, 0))))
	if err := v.Verify(must.Get(fork.Proof(5, 0))); !errors.Is(err, consensus.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}

func TestAProofIsRefusedAfterAnyChange(t *testing.T) {
	w := ledgertest.New(t).WithHistory()
	text := proofFile(w, 4)
	verify := func(text []byte) error {
		p, err := light.ParseProof(text)
		if err != nil {
			return err
		}
		return p.Verify(w.Rules.Genesis)
	}
	must.Do(verify(text))
	values := regexp.MustCompile(`: "?([0-9a-fTZ:.-]+)"?,?\n`).FindAllSubmatchIndex(text, -1)
	if len(values) != bytes.Count(text, []byte(`": `))-bytes.Count(text, []byte(`": [`))-bytes.Count(text, []byte(`": {`)) {
		t.Fatalf("only %d values were found", len(values))
	}
	for _, at := range values {
		changed, i := slices.Clone(text), at[3]-1
		if changed[i] == 'Z' {
			i--
		}
		if changed[i] = '1'; text[i] == '1' {
			changed[i] = '2'
		}
		if verify(changed) == nil {
			t.Errorf("accepted with %s", changed[bytes.LastIndexByte(text[:i], '\n'):at[3]])
		}
	}

	for want, change := range map[string]func(*light.Proof){
		"those in force":        func(p *light.Proof) { p.Handovers = nil },
		"comes before height 4": func(p *light.Proof) { p.Handovers = append(p.Handovers, p.Handovers[0]) },
		"its header names":      func(p *light.Proof) { p.Handovers[0].Validators = w.Rules.Genesis.Roster() },
		"3 seats of the 4":      func(p *light.Proof) { p.Commit.Tickets = p.Commit.Tickets[2:] },
		"of the network":        func(p *light.Proof) { p.Network[0]++ },
	} {
		var p light.Proof
		must.Do(json.Unmarshal(text, &p))
		change(&p)
		v := light.NewVerifier(w.Rules.Genesis)
		if err := v.Verify(&p); !errors.Is(err, consensus.ErrInvalid) || !strings.Contains(err.Error(), want) || v.Validators().Len() != 4 {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	for want, text := range map[string]string{
		"has version 2":         `{"version": 2, "new": true}`,
		`"handovers"`:           strings.Replace(string(text), "handovers", "handover", 1),
		"time is out of range":  strings.Replace(string(text), `"2030`, `"2630`, 1),
		"the JSON is cut short": string(text[:100]),
	} {
		if err := verify([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestAProofReadsAsPeopleSaveIt(t *testing.T) {
	text := string(golden.Read(t, "proof.json"))
	want, err := light.ParseProof([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+text)))
	for name, saved := range map[string][]byte{
		"a mark and CRLF": []byte("\ufeff" + strings.ReplaceAll(text, "\n", " \r\n")), "UTF-16": wide,
	} {
		if got, err := light.ParseProof(saved); err != nil || !reflect.DeepEqual(got.Commit, want.Commit) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzProof(f *testing.F) {
	w := ledgertest.New(f).WithHistory()
	f.Add(proofFile(w, 1))
	f.Add(proofFile(w, 4))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := light.ParseProof(text)
		if err != nil || p.Verify(w.Rules.Genesis) != nil {
			return
		}
		if b, err := w.Block(p.Header.Height); err != nil || b.Hash() != p.Header.Hash() {
			t.Fatalf("proved a block that was never made: %s", text)
		}
	})
}

func TestAProofsTimesMayHaveASpaceForTheT(t *testing.T) {
	text := golden.Read(t, "proof.json")
	spaced := bytes.ReplaceAll(text, []byte("2030-01-02T"), []byte("2030-01-02 "))
	if p, err := light.ParseProof(spaced); err != nil || bytes.Equal(spaced, text) || !bytes.Equal(must.Get(p.MarshalJSON()), text) {
		t.Errorf("it reads as another: %v", err)
	}
}
