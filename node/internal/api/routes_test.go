package api

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
)

func TestTheDescriptionListsExactlyTheRoutes(t *testing.T) {
	doc := must.Get(openapi3.NewLoader().LoadFromData(openAPI))
	if err := doc.Validate(t.Context()); err != nil {
		t.Error(err)
	}
	var described, served []string
	for path, item := range doc.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	for _, route := range newServer(nil, nil, Options{}).routes() {
		served = append(served, strings.TrimSuffix(route.pattern, "{$}"))
	}
	if slices.Sort(described); !slices.Equal(described, slices.Sorted(slices.Values(served))) {
		t.Errorf("described %v\nserved %v", described, served)
	}
}

func TestCommonRoutes(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 4)
	f.want("GET /health", "", 200)
	f.want("GET /ready", "", 503, "isolated")
	f.want("GET /status", "", 200, `"ready":false`, `"peers":0`, f.node.Genesis().ID().String())
	f.want("GET /openapi.json", "", 200, `"openapi"`)
	f.want("GET /", "", 200, "<title>")
	for _, file := range must.Get(pageFiles.ReadDir("page")) {
		if file.Name() != "index.html" {
			f.want("GET /page/"+file.Name(), "", 200)
		}
	}
	f.want("GET /page/missing.js", "", 404)
	f.want("GET /nowhere", "", 404, "no route")
	f.want("POST /status", "", 405, "does not take POST")
	f.want("GET /txs", "", 405)
}

func TestEveryMetricIsInTheManual(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 1)
	f.want("POST /agreements/4", `{"input":1}`, 200)
	text := f.want("GET /metrics", "", 200, "tombola_decisions_total 1\n", "tombola_height 4\n", "tombola_ready 1\n",
		`tombola_attempts_total{kind="commit",won="true"} 1`)
	manual := string(must.Get(os.ReadFile("../../../docs/reference/metrics.md")))
	for _, match := range regexp.MustCompile(`# TYPE tombola_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("%s is not in the manual", match[1])
		}
	}
}

func TestAgreements(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 1)
	f.want("GET /agreements/7", "", 404, "not decided")
	posted := f.want("POST /agreements/7", "\xff\xfe{\x00\"\x00i\x00n\x00p\x00u\x00t\x00\"\x00:\x00 \x001\x00}\x00\r\x00\n\x00", 200, `"value":1`)
	var d genesis.Decision
	if err := json.Unmarshal([]byte(posted), &d); err != nil || d.Verify(f.node.Genesis()) != nil || f.want("GET /agreements/7", "", 200) != posted {
		t.Errorf("%v: %s", err, posted)
	}
	f.want("POST /agreements/7", `{"input":0}`, 200, `"value":1`)
	f.want("GET /ready", "", 200, "last_decision_age_seconds")
	f.want("GET /status", "", 200, `"height":7`)

	for _, body := range []string{"", "1", "{}", `{"input":2}`, `{"input":-1}`, `{"input":null}`, `{"imput":1}`, `{"input":0,"input":1}`} {
		f.want("POST /agreements/8", body, 400, "the body must be")
	}
	f.want("POST /agreements/8", strings.Repeat(" ", maxInputSize+1), 413)
	for target, cause := range map[string]string{
		"-1": "not an instance", "next": "sync and phase-king", "99999999": "out of range",
		"8?wait=1h": "wait must be", "8?wiat=1": "no parameter", "8?wait=1&wait=2": "twice", "8?wait=%": "malformed",
	} {
		f.want("POST /agreements/"+target, `{"input":1}`, 400, cause)
	}
	f.want("GET /agreements/8", "", 404)
	for _, line := range []string{"POST /txs", "GET /blocks/latest", "GET /query?data=a", "GET /evidence"} {
		f.want(line, "", 400, "runs psync")
	}
}

func TestAnAgreementThatWaits(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 4)
	f.want("POST /agreements/1?wait=0", `{"input":1}`, 202, `"input":1`)
	f.want("POST /agreements/1?wait=0", `{"input":0}`, 409, "other input")
	f.want("GET /agreements/1?wait=10ms", "", 404, `"progress"`)
	f.want("GET /status", "", 200, `"open_count":1`)

	f = newFixture(t, eligibility.PhaseKing, 4)
	f.want("POST /agreements/0", `{"input":1}`, 410, "the next is")
	f = newFixture(t, eligibility.Sync, 4)
	f.want("POST /agreements/next?wait=0", `{"input":1}`, 202, `"instance":`)
	f.want("GET /status", "", 200, "next_instance", "next_start")
}

func TestAChain(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 1)
	var r client.Receipt
	if err := json.Unmarshal([]byte(f.want("POST /txs", "a b=<b>&", 200)), &r); err != nil {
		t.Fatal(err)
	}
	f.want("GET /query?data=a+b", "", 200, `"value":"\u003cb\u003e\u0026"`)
	f.want("GET /query?hex=612062&prove=false", "", 200, `"value_base64":"PGI+Jg=="`)
	f.want("GET /txs/"+r.Tx.String(), "", 200, r.Hash.String())
	f.want(fmt.Sprint("GET /blocks/", r.Height), "", 200, r.Hash.String(), `"txs":["YSBiPTxiPiY="]`)
	f.want("GET /blocks/latest", "", 200)
	f.want("GET /evidence", "", 200, `"evidence":[]`)
	f.want("GET /status", "", 200, "app_hash")
	proof := must.Get(chain.ParseProof([]byte(f.want(fmt.Sprintf("GET /blocks/%d/proof", r.Height), "", 200))))
	if err := proof.Verify(f.node.Genesis()); err != nil || proof.Header.Hash() != r.Hash {
		t.Errorf("the proof: %v", err)
	}
	f.want("POST /txs", "bytes=\xff", 200)
	if body := f.want("GET /query?data=bytes", "", 200, `"/w=="`); strings.Contains(body, `"value":`) {
		t.Errorf("bytes are given as text: %s", body)
	}

	f.want("POST /txs", "a b=<b>&", 409, `"receipt"`, r.Hash.String())
	f.want("POST /txs", "", 400, "empty")
	f.want("POST /txs", "nonsense", 422, `"code":1`)
	f.want("POST /txs", "k="+strings.Repeat("x", 998), 200)
	f.want("POST /txs", "k="+strings.Repeat("x", 999), 413, "1001 bytes", "limit of 1000")
	chunked := request("POST /txs", "k="+strings.Repeat("x", 999))
	chunked.ContentLength = -1
	f.send(chunked, 413, "limit of 1000")
	for target, status := range map[string]int{
		"/blocks/0": 404, "/blocks/99999999": 404, "/blocks/99999999/proof": 404, "/blocks/first": 400, "/blocks/1/proof?since=x": 400,
		"/query?data=none": 404, "/query": 400, "/query?hex=6": 400, "/query?hex=61&data=a": 400, "/query?data=a&prove=maybe": 400,
		"/txs/" + strings.Repeat("0", 64): 404, "/txs/12": 400, "/agreements/1": 400,
	} {
		f.want("GET "+target, "", status)
	}
}

func TestAChainThatWaits(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 4)
	f.want("GET /blocks/latest", "", 404)
	f.want("POST /txs?wait=0", "a=1", 202, chain.TxHash([]byte("a=1")).String())
	f.want("POST /txs?wait=1ns", "b=1", 202)
	f.want("GET /status", "", 200, `"mempool_txs":2`)
	f.want("POST /txs", "c=1", 503, "mempool")
	_ = f.node.Close()
	f.want("POST /txs", "c=1", 503, "stopped")
}

func TestEventsAndShutdown(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 1)
	url, stop := f.listen()
	api := must.Get(client.New(url, "")).With(client.Options{RetryFor: -1})
	waiting := make(chan error)
	go func() {
		_, err := api.Decision(t.Context(), 9, client.MaxWait)
		waiting <- err
	}()
	response, err := http.Get(url + "/events")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	lines := bufio.NewScanner(response.Body)
	next := func(name string) string {
		for lines.Scan() && lines.Text() != "event: "+name { //nolint:revive // it skips other events
		}
		lines.Scan()
		return lines.Text()
	}
	if data := next("status"); response.Header.Get("Content-Type") != "text/event-stream" || !strings.Contains(data, `"ready":true`) {
		t.Errorf("the stream starts with %q", data)
	}
	must.Get(api.Agree(t.Context(), 5, 0, time.Minute))
	if data := next("decision"); !strings.HasPrefix(data, `data: {"height":5,"value":0,`) {
		t.Errorf("the event is %q", data)
	}
	stop()
	if next("none"); lines.Err() != nil {
		t.Errorf("the stream was cut: %v", lines.Err())
	}
	if err := <-waiting; err == nil || errors.Is(err, client.ErrWaiting) {
		t.Errorf("a request that waited got %v", err)
	}
}

func FuzzParseInput(f *testing.F) {
	for _, seed := range []string{`{"input":0}`, "\xef\xbb\xbf{\"input\": \"1\"}\r\n", `{"input":256}`, `[`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if bit, err := parseInput(body); err == nil && (bit > 1 || !slices.Contains(body, '0'+byte(bit)) && !slices.Contains(body, '\\')) {
			t.Errorf("%q reads as %d", body, bit)
		}
	})
}

func FuzzParseWait(f *testing.F) {
	for _, seed := range []string{"0", "1.5", "30s", "-1s", "1e9", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if wait, err := parseWait(text); err == nil && (wait < 0 || wait > client.MaxWait) {
			t.Errorf("%q reads as %s", text, wait)
		}
	})
}
