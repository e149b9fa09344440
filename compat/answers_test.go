//go:build compat && unix

package compat

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
)

// addAnswers runs the program, and notes what its commands and routes answer. A field
// that shows only at times is also asked for in a state that holds still, so that
// the facts do not depend on timing.
func (s surface) addAnswers(t *testing.T, program string) {
	probe := func(validators int, flags ...string) *prober {
		return &prober{s, newCluster(t, program, validators, 0, flags...), program}
	}
	probe(1, "--step", "100ms", "--block-interval", "100ms").chain()
	probe(4, "--protocol", "psync", "--step", "100ms").agreements()
	p := probe(1, "--protocol", "sync")
	p.start(program, 0)
	p.status()
	p.stop(syscall.SIGTERM, 0)
	p.offline()
}

// A prober asks node 0 of a cluster.
type prober struct {
	surface
	*cluster
	program string
}

// command runs one with --json. It may fail, as long as it prints its object.
func (p *prober) command(line string) []byte {
	args := strings.Fields(line)
	out, err := output(string(p.folder), p.program, append(args, "--json")...)
	if !json.Valid(out) {
		p.t.Fatalf("peer %s printed %q: %v", line, out, err)
	}
	p.addJSON("peer "+args[0], out)
	return out
}

// route makes a request, in which the arguments take the place of each %v.
func (p *prober) route(pattern, body string, args ...any) []byte {
	request := fmt.Sprintf(pattern, args...)
	status, answer, err := p.call(0, request, body)
	if err != nil {
		p.t.Fatal(err)
	}
	p.add("route %s answers %d", pattern, status)
	if path, _, _ := strings.Cut(pattern, "?"); json.Valid(answer) && path != "GET /openapi.json" {
		p.addJSON(fmt.Sprint(path, " ", status), answer)
	}
	return answer
}

func (p *prober) status() {
	p.route("GET /status", "")
	p.command("status --home node0")
}

func (p *prober) offline() {
	p.addJSON("peer cluster", p.made)
	for _, line := range []string{
		"version",
		"init --home alice",
		"genesis --out made.json --protocol psync alice/validator.json",
		"genesis --show genesis.json",
		"params --protocol psync --nodes 100000 --corrupt 0.2",
		"params --protocol phase-king --nodes 100000 --corrupt 0.1",
		"sim --nodes 20,30 --trials 1",
		"sim --protocol chain --nodes 20 --trials 1 --trace",
		"sim --protocol sync --nodes 1000 --adversary flip --eligibility round --inputs 1 --trials 2 --trace",
		"testnet --nodes 4 --corrupt max",
		"testnet --nodes 4 --corrupt max --protocol chain --blocks 1",
	} {
		p.command(line)
	}
}

func (p *prober) chain() {
	p.start(p.program, 0)
	p.command("tx --home node0 colour=blue")
	p.command("tx --home node0 --timeout 0s size=9")
	p.route("POST /txs", "shape=round")
	p.route("POST /txs", "shape=round") // a duplicate
	p.route("POST /txs", "malformed")
	p.route("POST /txs", "")
	p.route("POST /txs", strings.Repeat("x", 1<<20+1))
	p.route("POST /txs?wait=0", "weight=2")
	var receipt recordedReceipt
	must.Do(json.Unmarshal(p.route("GET /txs/%v", "", chain.TxHash([]byte("colour=blue"))), &receipt))
	p.route("GET /txs/%v", "", chain.TxHash(nil))
	p.route("GET /blocks/%v", "", receipt.Height)
	p.route("GET /blocks/%v", "", 1<<40)
	p.command(fmt.Sprint("block --home node0 ", receipt.Height))
	p.command("query --home node0 colour")

	// A change of stake gives later proofs a handover.
	must.Do(json.Unmarshal(p.command("tx --home node0 validator:"+p.reach(0, 0).Key.String()+"=2"), &receipt))
	p.until(0, "ready after the change", func(s node.Status) bool { return s.Ready && s.Height > receipt.Height+2 })
	writeFile(p.path("proof.json"), p.command("block --home node0 --proof"))
	p.command("verify --genesis genesis.json proof.json")
	for _, request := range []string{
		"GET /health", "GET /evidence", "GET /", "GET /page/status.css", "GET /nowhere", "POST /status",
		"GET /blocks/latest", "GET /blocks/latest/proof", "GET /blocks/latest/proof?since=1",
		"GET /query?data=colour", "GET /query?hex=636f6c6f7572&path=&height=0&prove=false", "GET /query?data=unset", "GET /query",
	} {
		p.route(request, "")
	}
	p.status()
	p.events(func() {})
	p.addMetrics(string(p.route("GET /metrics", "")))
	p.addOpenAPI(p.t, p.route("GET /openapi.json", ""))
	p.stop(syscall.SIGTERM, 0)
}

func (p *prober) agreements() {
	p.start(p.program, 0)
	p.route("GET /ready", "")
	p.start(p.program, 1, 2)
	p.until(0, "ready", func(s node.Status) bool { return s.Ready })
	p.events(func() {
		for i := range 3 {
			p.input(i, 1, 1)
		}
	})
	p.route("GET /ready", "")
	p.route("POST /agreements/%v", `{"input": 1}`, 1)
	p.route("POST /agreements/%v", `{"input": 2}`, 1)
	p.route("GET /agreements/%v?wait=1m", "", 1)
	writeFile(p.path("proof.json"), p.command("agree --home node0 --instance 1 --input 1"))
	p.command("verify --genesis genesis.json proof.json")

	// With one input, instance 2 stays open.
	p.input(0, 2, 1)
	p.until(0, "holding a ticket", func(s node.Status) bool {
		return slices.ContainsFunc(s.Open, func(open node.Progress) bool { return open.Instance == 2 && len(open.Tickets) > 0 })
	})
	p.route("POST /agreements/%v?wait=0", `{"input": 1}`, 2)
	p.route("POST /agreements/%v?wait=0", `{"input": 0}`, 2)
	p.route("GET /agreements/%v", "", 2)
	p.status()
	p.events(nil)
	p.stop(syscall.SIGTERM, 0, 1, 2)
}

// events reads the stream up to the decision or block that follows cause, or with no
// cause up to the first status.
func (p *prober) events(cause func()) {
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	response, err := p.open(ctx, 0, "GET /events", "")
	if err != nil {
		p.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if cause != nil {
		cause()
	}
	var name string
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		switch field, value, _ := strings.Cut(lines.Text(), ": "); {
		case field == "event":
			name = value
		case field == "data" && (cause == nil || name != "status"):
			p.addJSON("event "+name, []byte(value))
			return
		}
	}
	p.t.Fatal("no event came")
}

// addJSON notes the path and the type of each value.
func (s surface) addJSON(source string, text []byte) {
	var walk func(path string, value any)
	walk = func(path string, value any) {
		is := func(kind string) { s.add("json %s: .%s is %s", source, strings.TrimPrefix(path, "."), kind) }
		is("there")
		switch v := value.(type) {
		case bool:
			is("a boolean")
		case float64:
			is("a number")
		case string:
			is("a string")
		case []any:
			is("a list")
			for _, item := range v {
				walk(path+"[]", item)
			}
		case map[string]any:
			is("an object")
			for key, field := range v {
				walk(path+"."+key, field)
			}
		}
	}
	var value any
	must.Do(json.Unmarshal(text, &value))
	walk("", value)
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (tombola_\w+) (\w+)$`)
	metricSeries = regexp.MustCompile(`(?m)^(tombola_\w+)\{(.*)\}`)
	metricLabel  = regexp.MustCompile(`(\w+)="`)
)

func (s surface) addMetrics(text string) {
	for _, m := range metricType.FindAllStringSubmatch(text, -1) {
		s.add("metric %s is a %s", m[1], m[2])
	}
	for _, m := range metricSeries.FindAllStringSubmatch(text, -1) {
		for _, label := range metricLabel.FindAllStringSubmatch(m[2], -1) {
			s.add("metric %s has the label %s", m[1], label[1])
		}
	}
}
