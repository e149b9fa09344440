package consensus

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/internal/wire"
)

var (
	someBlock  = HashValue(Hash{0xab, 31: 0xcd})
	someClaims = []Claim{{}, {Status, 2, Value{}}, {Input, 1, BitValue(0)}, {Terminate, 0, BitValue(1)}, {Vote, math.MaxUint32, someBlock}}
	someVotes  = Certificate{Claim{Vote, 300, BitValue(1)}, []Ticket{{5, []byte{1, 2, 3}}, {math.MaxUint32, []byte{4, 5, 6}}}}

	someCertificates = []Certificate{{}, someVotes}
	someRecords      = []Record{
		{Certificate: someVotes},
		{Attempt: Claim{Commit, 300, BitValue(1)}, Certificate: someVotes},
		{Attempt: Claim{Vote, 1, someBlock}, Block: []byte("block")},
	}
)

type codec[T any] interface {
	*T
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

func checkFormat[T any, P codec[T]](t *testing.T, name string, values []T) {
	var text []byte
	for _, want := range values {
		data, err := P(&want).AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		text = fmt.Appendf(text, "%x\n", data)
		var got T
		for n := range len(data) + 2 {
			input := append(bytes.Clone(data), 0)[:n]
			err := P(&got).UnmarshalBinary(input)
			clear(input)
			if n == len(data) && (err != nil || !reflect.DeepEqual(got, want)) {
				t.Errorf("%v came back as %v, %v", want, got, err)
			} else if n != len(data) && !errors.Is(err, wire.ErrMalformed) {
				t.Errorf("%d bytes for the %d of %v gave %v", n, len(data), want, err)
			}
		}
	}
	golden.Check(t, name, text)
}

func TestFormats(t *testing.T) {
	checkFormat(t, "claim.hex", someClaims)
	checkFormat(t, "certificate.hex", someCertificates)
	checkFormat(t, "record.hex", someRecords)
}

// A change here redraws every ticket of every network.
func TestLotteryInputs(t *testing.T) {
	s := everyone(t, eligibility.Chain, 4, eligibility.ECVRF())
	s.Seed = Hash{2}
	propose := Claim{Propose, 3, someBlock}
	ticket, _ := drawerOf(s, 0).Draw(propose)
	golden.Check(t, "lottery-inputs.hex", fmt.Appendf(nil, "vote %x\npropose %x\nbinding %x\nseed %x\nproposal's proof %x\n",
		s.LotteryInput(Claim{Vote, 3, someBlock}), s.LotteryInput(propose), s.bindingInput(propose), s.SeedInput(), ticket.Ticket().Proof))
}

func TestWhatCouldNotBeReadIsNotWritten(t *testing.T) {
	for cause, r := range map[string]Record{
		"over the limit":   {Block: make([]byte, MaxBlockSize+1)},
		"too many tickets": {Certificate: Certificate{Tickets: make([]Ticket, MaxTickets+1)}},
		"differ in length": {Certificate: Certificate{Tickets: []Ticket{{0, []byte{1}}, {1, nil}}}},
	} {
		if _, err := r.AppendBinary(nil); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestALaterRecordVersionIsNamed(t *testing.T) {
	if err := new(Record).UnmarshalBinary([]byte{2}); err == nil || !strings.Contains(err.Error(), "has version 2") {
		t.Errorf("got %v", err)
	}
}

// fuzzFormat checks that whatever decodes has that one encoding.
func fuzzFormat[T any, P codec[T]](f *testing.F, seeds []T) {
	for _, seed := range seeds {
		data, _ := P(&seed).AppendBinary(nil)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v := P(new(T))
		if v.UnmarshalBinary(data) != nil {
			return
		}
		if again, err := v.AppendBinary(nil); err != nil || !bytes.Equal(again, data) {
			t.Errorf("%x was written back as %x, %v", data, again, err)
		}
	})
}

func FuzzClaim(f *testing.F)       { fuzzFormat(f, someClaims) }
func FuzzCertificate(f *testing.F) { fuzzFormat(f, someCertificates) }
func FuzzRecord(f *testing.F)      { fuzzFormat(f, someRecords) }

func FuzzHashText(f *testing.F) {
	f.Add(" " + strings.ToUpper(someBlock.String()) + "\r\n")
	f.Add("abcd")
	f.Fuzz(func(t *testing.T, text string) {
		var h Hash
		if h.UnmarshalText([]byte(text)) == nil && !strings.EqualFold(h.String(), strings.TrimSpace(text)) {
			t.Errorf("%q was read as %s", text, h)
		}
	})
}
