package chain

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/golden"
	"github.com/tombola-bft/tombola/keys"
)

func (w *workshop) proofFile(height consensus.Instance) []byte {
	p, err := w.Proof(height)
	w.ok(err)
	text, err := p.MarshalJSON()
	w.ok(err)
	return text
}

func sampleSummary() summary {
	s, _ := summarize(&Block{Txs: make([][]byte, 3)}, Outcome{
		Hash: []byte{1, 2}, Results: []Result{{}, {Code: 300, Log: "unhashed"}, {Data: []byte{7}}},
		Validators: []keys.Member{{Key: []byte{9}, Stake: 1 << 60}},
	})
	return s
}

func TestFormats(t *testing.T) {
	w := newWorkshop(t).history()
	golden.Check(t, "formats.txt", fmt.Appendf(nil, "record %x\noutcome %x\nvalidators %x\n",
		w.export(2), sampleSummary().encode(), encodeRoster(w.Status().Validators)))
	golden.Check(t, "proof.json", w.proofFile(4))
}

func TestAProofIsRefusedAfterAnyChange(t *testing.T) {
	w := newWorkshop(t).history()
	text := w.proofFile(4)
	verify := func(text []byte) error {
		p, err := ParseProof(text)
		if err != nil {
			return err
		}
		return p.Verify(w.genesis)
	}
	w.ok(verify(text))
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

	for want, change := range map[string]func(*Proof){
		"those in force":        func(p *Proof) { p.Handovers = nil },
		"comes before height 4": func(p *Proof) { p.Handovers = append(p.Handovers, p.Handovers[0]) },
		"its header names":      func(p *Proof) { p.Handovers[0].Validators = w.genesis.Roster() },
		"3 seats of the 4":      func(p *Proof) { p.Commit.Tickets = p.Commit.Tickets[2:] },
		"of the network":        func(p *Proof) { p.Network[0]++ },
	} {
		var p Proof
		w.ok(json.Unmarshal(text, &p))
		change(&p)
		v := NewVerifier(w.genesis)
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
	want, err := ParseProof([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+text)))
	for name, saved := range map[string][]byte{
		"a mark and CRLF": []byte("\ufeff" + strings.ReplaceAll(text, "\n", " \r\n")), "UTF-16": wide,
	} {
		if got, err := ParseProof(saved); err != nil || !reflect.DeepEqual(got.Commit, want.Commit) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// Whatever decodes has exactly one encoding, or a block could have two names.
func FuzzRecord(f *testing.F) {
	w := newWorkshop(f).history()
	f.Add(w.export(1))
	f.Add(w.export(2))
	f.Fuzz(func(t *testing.T, record []byte) {
		header, headerErr := headerOfRecord(record)
		final, err := decodeRecord(record, 8<<10)
		if err != nil {
			return
		}
		err = final.seal()
		again, _ := encodeRecord(final.commit, final.encoded)
		if err != nil || headerErr != nil || header.Hash() != final.Hash() || !bytes.Equal(again, record) {
			t.Fatalf("%x came back as %x: %v", record, again, err)
		}
	})
}

// A faulty author can hash any extras, which the fuzzer alone would never do.
func FuzzExtras(f *testing.F) {
	w := newWorkshop(f).history()
	sound := w.block(func(b *Block) { b.Evidence = []Evidence{w.offence(2, 3, consensus.Vote)} })
	extras, _ := sound.extras()
	f.Add(extras)
	h := w.height()
	f.Fuzz(func(t *testing.T, extras []byte) {
		header := sound.Header
		header.ExtrasHash = hashOfExtras(extras)
		data := append(append(binary.AppendUvarint(header.appendTo(nil), uint64(len(extras))), extras...), 0)
		if _, err := h.Identify(data); err != nil {
			return
		}
		if _, err := h.Check(t.Context(), data); err != nil {
			t.Fatalf("a proposed block stopped the node: %v", err)
		}
	})
}

func FuzzStoredParts(f *testing.F) {
	f.Add(sampleSummary().encode())
	f.Add(encodeRoster(newWorkshop(f).genesis.Roster()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := decodeSummary(data); err == nil && !bytes.Equal(s.encode(), data) {
			t.Fatalf("the outcome %x came back as %x", data, s.encode())
		}
		if roster, err := decodeRoster(data); err == nil && !bytes.Equal(encodeRoster(roster), data) {
			t.Fatalf("the validators %x came back as %x", data, encodeRoster(roster))
		}
	})
}

func FuzzProof(f *testing.F) {
	w := newWorkshop(f).history()
	f.Add(w.proofFile(1))
	f.Add(w.proofFile(4))
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := ParseProof(text)
		if err != nil || p.Verify(w.genesis) != nil {
			return
		}
		if b, err := w.Block(p.Header.Height); err != nil || b.Hash() != p.Header.Hash() {
			t.Fatalf("proved a block that was never made: %s", text)
		}
	})
}
