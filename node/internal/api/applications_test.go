package api

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
)

func batchOf(txs ...string) string {
	var b client.Batch
	for _, tx := range txs {
		b.Txs = append(b.Txs, []byte(tx))
	}
	return string(must.Get(json.Marshal(b)))
}

func TestRepeatsReceiptsAndLists(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 1)
	first := f.want("POST /txs", "door=open", 200)
	f.want("POST /txs", "door=open", 409, "where it succeeded", "again=true")
	f.want("POST /txs?again=true", "door=open", 200)
	var keyed client.Receipt
	must.Do(json.Unmarshal([]byte(f.want("POST /txs?key=1", "door=open", 200)), &keyed))
	f.want("POST /txs?key=1&again=true", "door=open", 409, keyed.Tx.String())
	f.want(fmt.Sprint("GET /blocks/", keyed.Height), "", 200, `"txs":["ZG9vcj1vcGVu"]`, keyed.Tx.String())
	f.want("GET /txs/"+chain.TxHash([]byte("door=open")).String(), "", 200, first)
	f.want("GET /txs/"+chain.TxHash(nil).String()+"?wait=10ms", "", 404, `"state":"unknown"`)
	f.want("POST /txs?key=", "a=b", 400, "not empty")
	f.want("POST /txs?again=yes", "a=b", 400, "true or false")
	f.want("POST /txs?key="+strings.Repeat("k", 129), "a=b", 413, "129 bytes")
	for tx, status := range map[string]int{"door=open": 200, "door=new": 410} {
		late := request("POST /txs", tx)
		late.Header.Set(client.RetryAgeHeader, "601")
		f.send(late, status)
	}

	f.want("POST /txs/batch", "\ufeff"+batchOf("door=open", "bad", "", "a=1", "a=1"), 200,
		`"status":409`, `"status":422,"error":"the application refused`, `"status":400`, `"status":200,"receipt"`)
	f.want("POST /txs/batch", `{"txs": ["YT0x"], "keys": ["k"]}`, 200, `"status":200`)
	for body, cause := range map[string]string{
		`{"txs": []}`: "no transactions", `{"txs": ["a=b"]}`: "item 0", `{"tx": []}`: "unknown field", `{"txs": 1}`: "a list",
		`{"txs": ["YT0x"], "keys": ["a", "b"]}`: "2 keys for 1", `{"txs": ["YT0x"]} {}`: "text follows",
		`{"txs": ["YT0x"], "keys": ["\ud800"]}`: "UTF-8",
	} {
		f.want("POST /txs/batch", body, 400, cause)
	}
	f.want("POST /txs/batch", batchOf(make([]string, client.MaxBatchTxs+1)...), 413, "at most 10000")

	f.want("GET /query?data=door&prove=true&linearizable=true", "", 200, `"proof":`, `"value":"open"`)
	f.want("GET /query?data=none&prove=true", "", 404, `"answer":{`, `"proof":`)
	f.want("GET /query?data=door&prove=true&height=99999999", "", 404, `"code":410`, "not kept", "no proof of that")
	f.want("GET /blocks?from=2&limit=1", "", 200, `"blocks":[{"height":2,`)
	f.want("GET /blocks?from=18446744073709551615", "", 200, `"blocks":[]`)
	f.want("GET /blocks", "", 200, `"tx_count"`)
	f.want("GET /blocks?limit=101", "", 400, "at most 100")
	f.want(fmt.Sprintf("GET /blocks/%d/proof?wait=1m", f.node.Height()+3), "", 200)
	f.want("GET /validators?height=", "", 200, `"count":1`, `"last_signed":{`, `"last_authored":{`, `"absent":false`)
	f.want("GET /validators?height=1&from=1", "", 200, `"validators":[]`)
	f.want("GET /validators?height=99999999", "", 404, "known for heights")
	if g := must.Get(genesis.Parse([]byte(f.want("GET /genesis", "", 200)))); g.ID() != f.node.Genesis().ID() {
		t.Error("the genesis is another")
	}
}

func TestABatchStopsAtAFullMempool(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 2)
	if body := f.want("POST /txs/batch?wait=10ms", batchOf("a=1", "a=2", "a=3", "a=4"), 200); strings.Count(body, `"status":202`) != 2 || strings.Count(body, `"status":503`) != 2 {
		t.Error(body)
	}
	f.want("GET /mempool?limit=1", "", 200, `"count":2,"bytes":6`, `"size":3,"data":"YT0x"}]`)
	f.want("GET /txs/"+chain.TxHash([]byte("a=2")).String(), "", 404, `"state":"waiting"`)
}

func TestAgreementsHaveValidatorsAndNoBlocks(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 2)
	f.want("GET /validators", "", 200, `"count":2`)
	for _, line := range []string{"GET /blocks", "GET /mempool", "POST /txs/batch", "GET /events?from=1", "GET /events?match=a"} {
		f.want(line, "", 400, "has no blocks")
	}
}

func TestOnlyNamedOriginsMayCallAndNoneMayReadTheSettings(t *testing.T) {
	const wallet, token = "https://wallet.example", "0123456789abcdef"
	f := newFixture(t, eligibility.Chain, 1)
	f.want("GET /config", "", 404, "home folder")
	f.Origins, f.Token, f.Settings = []string{wallet}, token, map[string]json.RawMessage{"p2p.push": []byte("3")}
	for _, c := range []struct {
		line, origin, token string
		status              int
		shared              bool
	}{
		{"OPTIONS /txs", wallet, "", 204, true}, {"POST /txs", wallet, token, 200, true}, {"POST /txs", wallet, "", 401, true},
		{"GET /status", wallet, "", 200, true}, {"GET /status", wallet + ".evil", "", 200, false},
		{"OPTIONS /txs", "http://wallet.example", "", 403, false}, {"POST /txs", "null", token, 403, false},
		{"GET /config", wallet, token, 200, false}, {"GET /config", "", "", 401, false},
	} {
		r, w := request(c.line, "a=b"), httptest.NewRecorder()
		r.Header = http.Header{"Origin": {c.origin}, "Authorization": {"Bearer " + c.token}, "Access-Control-Request-Method": {"POST"}, "Sec-Fetch-Site": {"cross-site"}}
		if f.handler().ServeHTTP(w, r); w.Code != c.status || (w.Header().Get("Access-Control-Allow-Origin") == wallet) != c.shared || !c.shared && w.Header().Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s from %q: %d, %v", c.line, c.origin, w.Code, w.Header())
		}
	}
	f.Token = ""
	f.want("GET /config", "", 200, `"p2p.push":3`)
}

// firstEvents returns the id and type of a stream's first events, and their data.
func firstEvents(t *testing.T, url, lastID string, count int) (heads []string, data []string) {
	r := must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
	r.Header.Set("Last-Event-ID", lastID)
	response, err := (&http.Client{Timeout: time.Minute}).Do(r)
	must.Do(err)
	defer func() { _ = response.Body.Close() }()
	id := ""
	for lines := bufio.NewScanner(response.Body); len(data) < count && lines.Scan(); {
		switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
		case "id":
			id = value
		case "event":
			heads = append(heads, id+" "+value)
		case "data":
			data = append(data, value)
		case "":
			id = ""
		}
	}
	return heads, data
}

func TestAStreamResumesAndFilters(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 1)
	url, _ := f.listen()
	key := f.node.Status().Key
	var batch client.BatchResults
	must.Do(json.Unmarshal([]byte(f.want("POST /txs/batch", batchOf("a=1", string(kv.SetStake(key, 2, ""))), 200)), &batch))
	h := batch.Results[0].Receipt.Height
	for _, c := range []struct{ query, lastID, want string }{
		{"", "1", "[ status 2 block]"},
		{"types=block&from=7", "", "[7 block 8 block]"},
		{"types=block,tx&from=1", fmt.Sprint(h - 1), fmt.Sprintf("[%d.0 tx %[1]d.1 tx]", h)},
		{"types=block,tx", fmt.Sprint(h, ".0"), fmt.Sprintf("[%d.1 tx %[1]d block]", h)},
		{"types=block&match=validator&match=validator.stake=2", fmt.Sprint(h - 1), fmt.Sprintf("[%d.1 tx %[1]d block]", h)},
		{"types=block&match=validator&match=validator.stake=", fmt.Sprint(h - 1), fmt.Sprintf("[%d block %d block]", h, h+1)},
	} {
		heads, data := firstEvents(t, url+"/events?"+c.query, c.lastID, 2)
		if fmt.Sprint(heads) != c.want {
			t.Fatalf("%s after %q gives %q, want %s", c.query, c.lastID, heads, c.want)
		}
		for i, head := range heads {
			var value map[string]any
			schema := map[string]string{"tx": "Receipt", "block": "Event", "status": "Status"}[head[strings.Index(head, " ")+1:]]
			if err := cmp.Or(json.Unmarshal([]byte(data[i]), &value), description().Components.Schemas[schema].Value.VisitJSON(value)); err != nil {
				t.Errorf("%s differs from its description: %.300v", head, err)
			}
		}
	}
	f.want("GET /events?types=blocks", "", 400, "no type")
	bad := request("GET /events", "")
	bad.Header.Set("Last-Event-ID", "1.x")
	f.send(bad, 400, "not the id")
}

func FuzzBatch(f *testing.F) {
	f.Add([]byte(`{"txs": ["YT0x", null], "keys": ["k", ""]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		actions, err := parseBatch(body)
		if (err == nil) != (len(actions) > 0) || len(actions) > client.MaxBatchTxs || err != nil && errorOf(err).Status >= 500 {
			t.Fatalf("%d actions, and %v", len(actions), err)
		}
	})
}

func FuzzFilter(f *testing.F) {
	f.Add("types=tx,block&match=a.b=c&from=3", "4.5")
	f.Fuzz(func(t *testing.T, query, lastID string) {
		got, err := parseFilter(&http.Request{URL: &url.URL{RawQuery: query}, Header: http.Header{"Last-Event-Id": {lastID}}})
		if err == nil && (got.from.index < 0 || len(got.conditions) > maxConditions || lastID != "" && got.from.height == 0) || err != nil && errorOf(err).Status != 400 {
			t.Fatalf("%+v, %v", got, err)
		}
	})
}
