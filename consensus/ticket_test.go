package consensus

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

func wantInvalid(t *testing.T, err error, cause string) {
	t.Helper()
	if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want ErrInvalid with %q", err, cause)
	}
}

func drawAll(s *Setup, c Claim) (tickets []Ticket) {
	for i := range keys.Index(s.Roster.Len()) {
		if v, won := drawerOf(s, i).Draw(c); won {
			tickets = append(tickets, v.Ticket())
		}
	}
	return tickets
}

// Everyone wins here, so only the proof can be the cause of a refusal.
func TestATicketIsGoodForOneMessageAlone(t *testing.T) {
	type message struct {
		Setup
		Claim
		Ticket
	}
	changes := map[string]func(*message){
		"value":     func(m *message) { m.Value = BitValue(0) },
		"kind":      func(m *message) { m.Kind = Commit },
		"iteration": func(m *message) { m.Iteration++ },
		"instance":  func(m *message) { m.Instance++ },
		"network":   func(m *message) { m.Network[31]++ },
		"seed":      func(m *message) { m.Seed[31]++ },
		"sender":    func(m *message) { m.Ticket.Sender++ },
	}
	for _, lottery := range []eligibility.Lottery{eligibility.ECVRF(), eligibility.Pairing(), eligibility.Ideal(1)} {
		s, c := everyone(t, eligibility.PartialSync, 4, lottery), Claim{Vote, 3, BitValue(1)}
		v, _ := drawerOf(s, 1).Draw(c)
		if got, err := verifierOf(s).Tickets(c, []Ticket{v.Ticket()}); err != nil || len(got) != 1 || got[0].Seats() != 1 {
			t.Fatalf("%s: the true ticket gave %v, %v", lottery.Name(), got, err)
		}
		for name, change := range changes {
			t.Run(lottery.Name()+"/"+name, func(t *testing.T) {
				m := message{*s, c, v.Ticket()}
				change(&m)
				got, err := verifierOf(&m.Setup).Tickets(m.Claim, []Ticket{m.Ticket})
				if wantInvalid(t, err, "does not verify"); len(got) != 0 {
					t.Error("it counted")
				}
			})
		}
	}
}

func TestEachValueHasItsOwnCommittee(t *testing.T) {
	s := everyone(t, eligibility.PartialSync, 2000, eligibility.Ideal(1))
	s.Committee.Size = 200
	zeros, ones := drawAll(s, Claim{Vote, 1, BitValue(0)}), drawAll(s, Claim{Vote, 1, BitValue(1)})
	both := 0
	for _, z := range zeros {
		if slices.ContainsFunc(ones, func(o Ticket) bool { return o.Sender == z.Sender }) {
			both++
		}
	}
	// 200 are expected for each bit, and 20 for both.
	if len(zeros) < 150 || len(zeros) > 250 || len(ones) < 150 || len(ones) > 250 || both > 40 {
		t.Errorf("%d won for 0, %d for 1, and %d for both", len(zeros), len(ones), both)
	}
}

func TestATrueProofOfALostDrawIsRefused(t *testing.T) {
	s, c := everyone(t, eligibility.PartialSync, 40, eligibility.Ideal(1)), Claim{Vote, 1, BitValue(0)}
	all := drawAll(s, c)
	s.Committee.Size = 10
	winners, err := verifierOf(s).Tickets(c, all)
	wantInvalid(t, err, "lost the draw")
	if want := len(drawAll(s, c)); len(winners) != want || want == 0 {
		t.Errorf("%d tickets counted, and %d won", len(winners), want)
	}
}

func TestAProposerGainsNothingByTryingBlocks(t *testing.T) {
	s := everyone(t, eligibility.Chain, 4, eligibility.ECVRF())
	a, b := Claim{Propose, 1, HashValue(Hash{1})}, Claim{Propose, 1, HashValue(Hash{2})}
	first, _ := drawerOf(s, 2).Draw(a)
	second, _ := drawerOf(s, 2).Draw(b)
	if first.Rank() != second.Rank() || first.Seats() != second.Seats() {
		t.Error("the block changed the draw")
	}
	if got, err := verifierOf(s).Tickets(a, []Ticket{first.Ticket()}); err != nil || got[0].Rank() != first.Rank() {
		t.Errorf("the true ticket gave %v, %v", got, err)
	}
	_, err := verifierOf(s).Tickets(b, []Ticket{first.Ticket()})
	wantInvalid(t, err, "does not verify")
}

func TestOnlyTheSenderOfABroadcastSends(t *testing.T) {
	s, c := everyone(t, eligibility.Sync, 3, eligibility.Ideal(1)), Claim{Send, 0, BitValue(1)}
	s.Broadcast, s.Sender = true, 2
	tickets := drawAll(s, c)
	if len(tickets) != 1 || tickets[0].Sender != 2 {
		t.Fatalf("the senders are %v", tickets)
	}
	s.Sender = 1
	_, err := verifierOf(s).Tickets(c, tickets)
	wantInvalid(t, err, "lost the draw")
}

func TestCertificates(t *testing.T) {
	s, c := everyone(t, eligibility.PartialSync, 7, eligibility.ECVRF()), Claim{Commit, 2, BitValue(1)}
	all := drawAll(s, c)
	if got, err := verifierOf(s).Certificate(Certificate{c, all[:5]}); err != nil || len(got) != 5 {
		t.Fatalf("a quorum gave %d tickets, %v", len(got), err)
	}
	for cause, fifth := range map[string][]Ticket{
		"4 seats of the 5":  nil,
		"is in it twice":    {all[0]},
		"does not verify":   {drawAll(s, Claim{Commit, 1, BitValue(1)})[4]},
		"no such node":      {{math.MaxUint32, all[4].Proof}},
		"the wrong length":  {{4, all[4].Proof[1:]}},
		"node 6: the proof": {all[4], {6, all[5].Proof}},
	} {
		_, err := verifierOf(s).Certificate(Certificate{c, slices.Concat(all[:4], fifth)})
		wantInvalid(t, err, cause)
	}
	_, err := verifierOf(s).Certificate(Certificate{})
	wantInvalid(t, err, "has no message")
}

// The table is every message that each protocol has. Each further one would be a
// further draw for a corrupt node.
func TestTheMessagesOfEachProtocol(t *testing.T) {
	var table strings.Builder
	for _, protocol := range eligibility.Protocols() {
		s := everyone(t, protocol, 4, eligibility.Ideal(1))
		s.Broadcast = protocol == eligibility.Sync
		for kind := range 256 {
			for _, value := range []Value{{}, BitValue(0), BitValue(1), HashValue(Hash{'a'})} {
				rs := slices.DeleteFunc([]Iteration{0, 1, 2, 256, 257, math.MaxUint32}, func(r Iteration) bool {
					return s.Check(Claim{Kind(kind), r, value}) != nil
				})
				if len(rs) > 0 {
					fmt.Fprintln(&table, protocol, Kind(kind), letter(value), rs, "chance", s.Chance(Kind(kind)), "threshold", s.Threshold(Kind(kind)))
				}
			}
		}
	}
	golden.Check(t, "messages.txt", []byte(table.String()))
}

func TestSetupRefusals(t *testing.T) {
	for cause, spoil := range map[string]func(*Setup){
		"needs a roster":         func(s *Setup) { s.Roster = nil },
		"the roster holds 4":     func(s *Setup) { s.Committee = eligibility.Everyone(eligibility.Sync, 3, 0) },
		"broadcast runs on sync": func(s *Setup) { s.Broadcast, s.Committee.Protocol = true, eligibility.PartialSync },
		"nodes 0 to 3, not 4":    func(s *Setup) { s.Broadcast, s.Sender = true, 4 },
		"the quorum is 1":        func(s *Setup) { s.Committee.Quorum = 1 },
		"the step must":          func(s *Setup) { s.Timing.Step = 0 },
		"the window must":        func(s *Setup) { s.Timing.Window = -1 },
		"the cap of":             func(s *Setup) { s.Timing.Cap = 1 },
	} {
		s := everyone(t, eligibility.Sync, 4, eligibility.Ideal(1))
		if spoil(s); s.Validate() == nil || !strings.Contains(s.Validate().Error(), cause) {
			t.Errorf("got %v, want %q", s.Validate(), cause)
		}
	}
}

func TestRestoreRefusesAnotherInstancesRecords(t *testing.T) {
	s, votes := everyone(t, eligibility.PartialSync, 4, eligibility.Ideal(1)), Claim{Vote, 1, BitValue(1)}
	records := []Record{{Attempt: Claim{Commit, 1, BitValue(1)}, Certificate: Certificate{votes, drawAll(s, votes)}}}
	if _, held, err := Restore(verifierOf(s), Node{}, records); err != nil || held.Best() != votes {
		t.Fatalf("its own records gave %v", err)
	}
	s.Instance++
	_, _, err := Restore(verifierOf(s), Node{}, records)
	wantInvalid(t, err, "record 1 does not belong to instance 8")
}
