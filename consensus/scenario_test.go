package consensus

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
)

// TestScenarios plays the scripts in testdata/scenarios to one node. Indented lines
// are what the node does, and are the golden part. The step is one second.
//
//	node PROTOCOL N [OPTION=VALUE]…   start afresh as node 0 of N; the options are
//	                                  self, window, cap, iterations, coin, sender, runners-up and waits
//	                                  (a learned STEP/WINDOW)
//	announce SENDER…                  make these the candidates; a lower sender ranks first
//	begin VALUE                       give the input, and step
//	get KIND ITERATION VALUE SENDER…  deliver loose tickets, and step
//	cert KIND ITERATION VALUE         deliver a whole certificate, and step
//	block NAME valid|invalid AUTHOR   judge a block, and step
//	at TIME                           step at each deadline up to TIME
//	wake TIME                         step at TIME alone, as after a pause
//	restart [LOST]                    restore from the journal less its last LOST records, and step
//
// A value is 0, 1, - for none, or a letter for a block. The node's own tickets come
// back only if the script delivers them, as if it had lost every draw.
func TestScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/scenarios/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no scenarios", err)
	}
	for _, file := range files {
		name := filepath.Join("scenarios", filepath.Base(file))
		t.Run(filepath.Base(file), func(t *testing.T) {
			p := &player{t: t}
			for line := range strings.Lines(string(golden.Read(t, name))) {
				if strings.HasPrefix(line, " ") {
					continue
				}
				p.trace.WriteString(line)
				if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
					p.play(words[0], words[1:])
				}
			}
			golden.Check(t, name, []byte(p.trace.String()))
		})
	}
}

type player struct {
	t       *testing.T
	trace   strings.Builder
	setup   *Setup
	node    Node
	machine Machine
	held    *Tally
	journal []Record
	now     time.Duration
}

func (p *player) play(command string, args []string) {
	switch command {
	case "node":
		p.start(args)
		return
	case "announce":
		var ranked []Candidate
		for _, sender := range args {
			v := granted(firstProposal, keys.Index(p.number(sender)))
			ranked = append(ranked, Candidate{v.ticket, v.rank})
		}
		p.held.SetCandidates(ranked)
		return
	case "begin":
		p.machine.Begin(p.value(args[0]))
	case "get":
		for _, sender := range args[3:] {
			if a := p.held.Add(granted(p.claim(args), keys.Index(p.number(sender))), p.machine.Iteration()); a != Admitted {
				p.say("refuse %s: %s", sender, [...]string{Duplicate: "duplicate", TooEarly: "too early", ThirdValue: "third value"}[a])
			}
		}
	case "cert":
		c := p.claim(args)
		for i := range int(p.setup.Threshold(c.Kind)) {
			p.held.AddCertificate([]Verified{granted(c, keys.Index(i+1))})
		}
	case "block":
		p.held.Judge(p.value(args[0]), Verdict{Valid: args[1] == "valid", Author: keys.Index(p.number(args[2]))})
	case "at":
		for due, ok := p.machine.Deadline(); ok && due <= p.time(args[0]); due, ok = p.machine.Deadline() {
			p.now = due
			p.step()
		}
		p.now = p.time(args[0])
		return
	case "wake":
		p.now = p.time(args[0])
	case "restart":
		if len(args) > 0 {
			p.journal = p.journal[:len(p.journal)-p.number(args[0])]
		}
		var err error
		if p.machine, p.held, err = Restore(verifierOf(p.setup), p.node, p.journal); err != nil {
			p.t.Fatal(err)
		}
	default:
		p.t.Fatalf("unknown command %q", command)
	}
	p.step()
}

func (p *player) start(args []string) {
	p.setup = everyone(p.t, eligibility.Protocol(args[0]), p.number(args[1]), riggedLottery())
	coin, await, self := Bit(0), false, 0
	var waits Timing
	for _, option := range args[2:] {
		switch name, value, _ := strings.Cut(option, "="); name {
		case "window":
			p.setup.Timing.Window = p.time(value)
		case "cap":
			p.setup.Timing.Cap = p.time(value)
		case "iterations":
			p.setup.Committee.Iterations = uint32(p.number(value))
		case "coin":
			coin = Bit(p.number(value))
		case "self":
			self = p.number(value)
		case "waits":
			step, window, _ := strings.Cut(value, "/")
			waits = Timing{Step: p.time(step), Window: p.time(window)}
		case "runners-up":
			await = value == "await"
		case "sender":
			p.setup.Broadcast, p.setup.Sender = true, keys.Index(p.number(value))
		default:
			p.t.Fatalf("unknown option %q", option)
		}
	}
	p.node = Node{Coin: func(Iteration) Bit { return coin }, AwaitRunnersUp: await, Self: keys.Index(self), Waits: waits}
	p.machine, p.held, p.journal, p.now = NewMachine(p.setup, p.node), NewTally(p.setup), nil, 0
}

func (p *player) step() {
	for _, action := range p.machine.Step(p.now, p.held) {
		if r, ok := RecordOf(action, p.held); ok {
			if r.Attempt.Kind == Propose && r.Attempt.Value.IsZero() {
				r.Attempt.Value = p.value("z") // as an engine builds one
			}
			p.journal = append(p.journal, r)
		}
		p.say("%s", describe(action))
	}
	for _, action := range p.machine.Step(p.now, p.held) {
		if _, ok := action.(Fetch); !ok {
			p.t.Errorf("a second step, with nothing new, gave %s", describe(action))
		}
	}
}

func (p *player) say(format string, args ...any) {
	fmt.Fprintf(&p.trace, "  %s %s\n", p.now, fmt.Sprintf(format, args...))
}

func describe(action Action) string {
	switch a := action.(type) {
	case Attempt:
		if a.Attached.IsZero() {
			return brief(a.Claim)
		}
		return brief(a.Claim) + " with " + brief(a.Attached)
	case Enter:
		return "enter on " + brief(a.On)
	case Fetch:
		return "fetch " + letter(a.Block)
	case Decide:
		return fmt.Sprintf("decide %s in iteration %d", letter(a.Value), a.Iteration)
	case Abstain:
		return "abstain: " + a.Reason
	default:
		return "fail: " + action.(Fail).Reason
	}
}

func brief(c Claim) string { return fmt.Sprintf("%s(%d, %s)", c.Kind, c.Iteration, letter(c.Value)) }

func letter(v Value) string {
	if h, ok := v.Hash(); ok {
		return string(h[:1])
	}
	return v.String()
}

func (p *player) claim(args []string) Claim {
	kind := slices.Index([]string{"", "send", "status", "input", "propose", "vote", "commit", "terminate"}, args[0])
	c := Claim{Kind(kind), Iteration(p.number(args[1])), p.value(args[2])}
	if err := p.setup.Check(c); err != nil {
		p.t.Fatal(err)
	}
	return c
}

func (p *player) value(word string) Value {
	switch word {
	case "-":
		return Value{}
	case "0", "1":
		return BitValue(Bit(p.number(word)))
	}
	return HashValue(Hash{word[0]})
}

func (p *player) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		p.t.Fatal(err)
	}
	return n
}

func (p *player) time(word string) time.Duration {
	d, err := time.ParseDuration(word)
	if err != nil {
		p.t.Fatal(err)
	}
	return d
}
