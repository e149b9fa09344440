package cometrpc

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	rpccore "github.com/cometbft/cometbft/rpc/core"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

func TestEachOfCometBFTsMethodsIsServedOrRefusedByName(t *testing.T) {
	f, comet := newFixture(t), new(rpccore.Environment)
	manual, methods := string(must.Get(os.ReadFile("../../docs/reference/cometbft-rpc.md"))), comet.GetRoutes()
	comet.AddUnsafeRoutes(methods)
	for name := range methods {
		if _, served := f.client.routes()[name]; !served && !strings.Contains(name, "subscribe") {
			f.send(request("GET /"+name, ""), 500, name+" is not supported: ")
			f.send(request("POST /", call(name, `"tx":"YQ=="`)), 200, name+" is not supported: ")
		}
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
}

func TestWhoMayBroadcast(t *testing.T) {
	const token, page = "a-token-of-some-length", "https://page.example"
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:"+token))
	f, sent := newFixture(t), 0
	for name, c := range map[string]struct {
		loopback bool
		access   Access
		headers  []string
		refusal  string
	}{
		"a local program":         {true, Access{Token: token}, nil, ""},
		"a page":                  {true, Access{}, []string{"Origin", page}, "another origin"},
		"a page's image":          {true, Access{}, []string{"Sec-Fetch-Site", "cross-site"}, "another origin"},
		"a named page":            {true, Access{Origins: []string{page}}, []string{"Origin", page}, ""},
		"a rebound name":          {true, Access{}, []string{"Host", "page.example"}, "host name"},
		"through a proxy":         {true, Access{Public: true}, []string{"Host", "rpc.example", "Origin", page}, ""},
		"a stranger":              {false, Access{Token: token, Origins: []string{"*"}}, nil, "rpc.public"},
		"an empty token":          {false, Access{}, []string{"Authorization", "Bearer "}, "rpc.public"},
		"a wrong token":           {false, Access{Token: token + "s"}, []string{"Authorization", basic}, "rpc.public"},
		"a bearer":                {false, Access{Token: token}, []string{"Authorization", "Bearer " + token}, ""},
		"a password":              {false, Access{Token: token}, []string{"Authorization", basic}, ""},
		"anyone, at a public one": {false, Access{Public: true}, nil, ""},
	} {
		f.loopback, f.Access = c.loopback, c.access
		for _, method := range []string{"broadcast_tx_async", "broadcast_tx_sync", "broadcast_tx_commit"} {
			tx := func() string { sent++; return fmt.Sprint("tx", sent) }
			posted := func() string { return call(method, `"tx":"`+base64.StdEncoding.EncodeToString([]byte(tx()))+`"`) }
			for _, r := range []*http.Request{
				request(`GET /`+method+`?tx="`+tx()+`"`, "", c.headers...), request("POST /", posted(), c.headers...), request("POST /", "["+posted()+"]", c.headers...),
			} {
				w := httptest.NewRecorder()
				if f.ServeHTTP(w, r); strings.Contains(w.Body.String(), `"hash"`) != (c.refusal == "") || !strings.Contains(w.Body.String(), c.refusal) {
					t.Errorf("%s, by %s %s: %s", name, r.Method, r.URL, w.Body)
				}
			}
		}
		if c.refusal != "host name" {
			f.send(request("GET /status", "", c.headers...), 200)
		}
	}
}

func TestTokensAndPagesOverRealSockets(t *testing.T) {
	f := newFixture(t)
	f.loopback, f.Token, f.Origins = false, "a-token-of-some-length", []string{"https://named.example"}
	address, _ := f.listen()
	must.Get(must.Get(rpchttp.New("http://user:"+f.Token+"@"+address, websocketPath)).BroadcastTxSync(f.ctx, cmttypes.Tx("a")))
	stranger, _ := f.dial(address, "Origin", "https://named.example")
	stranger.want(call("broadcast_tx_sync", `"tx":"Yg=="`), "rpc.public")
	holder, _ := f.dial(address, "Authorization", "Bearer "+f.Token)
	holder.want(call("broadcast_tx_sync", `"tx":"Yg=="`), `"hash"`)
	if _, status := f.dial(address, "Origin", "https://other.example"); status != 403 {
		t.Errorf("another page's websocket gets %d", status)
	}
	for origin, status := range map[string]int{"https://named.example": 204, "https://other.example": 403} {
		w := f.send(request("OPTIONS /", "", "Origin", origin, "Access-Control-Request-Method", "POST"), status)
		if shared := w.Header().Get("Access-Control-Allow-Origin"); (shared == origin) != (status == 204) {
			t.Errorf("%s is answered for %q", origin, shared)
		}
	}
}

func TestCallsAsPeopleWriteThem(t *testing.T) {
	f := newFixture(t)
	for body, part := range map[string]string{
		`{"id":1,"method":"validators"}`: `"total":"1"`, "\ufeff\r\n {\r\n" + `"id":1,"method":"validators","params":{"page":"2"}}`: "page should be",
		`{"id":"a","method":"validators","params":[null,"1","1"]}`: `"total":"1"`, "\ufeff [" + call("health", "") + "]\r\n": `[{"jsonrpc"`, "": "tx_search",
	} {
		f.send(request("POST /", body), 200, part)
	}
	f.send(request("POST /", `{"id":`), 500, "Parse error")
	f.send(request("POST /", `[{"id":1},`), 400, "not JSON")
	f.send(request("POST /", `[1]`), 400, "not a call")
}

func TestACallThatWouldTakeMuchMemoryIsRefused(t *testing.T) {
	f := newFixture(t)
	address, _ := f.listen()
	socket, _ := f.dial(address)
	list := "[" + strings.Repeat("1,", 100_000) + "1]"
	for body, part := range map[string]string{
		`{"id":1,"method":"block","params":` + list + `}`:                                   "16 parameters",
		`{"id":1,"method":"block","params":{"height":` + list + `}}`:                        "an array or an object",
		`{"id":"` + strings.Repeat("a", 300) + `","method":"subscribe","params":["a.b=1"]}`: "256 bytes",
	} {
		f.send(request("POST /", body), 400, part)
		f.send(request("POST /", "["+body+"]"), 200, part)
		socket.want(body, part)
	}
	f.send(request("POST /", call("health", `"a":"`+strings.Repeat("a", f.maxCallSize())+`"`)), 413, "the limit is")
	socket.want(`{"id":`+list+`,"id":7,"method":"validators"}`, `"total":"1"`)
	socket.want(list, "a JSON object")
	socket.want(" ", "not taken as a call")
}

func TestALargeReplyKeepsItsPlaceUntilASocketHasSentIt(t *testing.T) {
	f := newFixture(t)
	f.limits.LargeReplies = gate.NewAllowance(1, "large replies")
	address, _ := f.listen()
	stalled, _ := f.dial(address)
	go func() {
		// It reads nothing, so the replies fill the kernel's buffers.
		for i := 0; i < 100_000 && stalled.WriteMessage(websocket.TextMessage, []byte(call("genesis", ""))) == nil; i++ {
			continue
		}
	}()
	// A place that is only taken during a call is free again within moments.
	for refused, deadline := 0, time.Now().Add(gate.TransferTimeout/2); refused < 20; <-time.After(5 * time.Millisecond) {
		if release, err := f.limits.LargeReplies.Take(request("GET /", ""), 1); err != nil {
			refused++
		} else if release(); time.Now().After(deadline) {
			t.Fatal("the place is free while a reply waits to be sent")
		} else {
			refused = 0
		}
	}
}

func repeated(call string, times int) string {
	return "[" + strings.Repeat(call+",", times-1) + call + "]"
}

func TestEachCallOfABatchCounts(t *testing.T) {
	f := newFixture(t)
	var replies []rpctypes.RPCResponse
	mixed := "[" + call("health", "") + `,{"method":"health"},` + call("nonsense", "") + "," + call("genesis", "") + "]"
	must.Do(json.Unmarshal(f.send(request("POST /", mixed), 200).Body.Bytes(), &replies))
	if len(replies) != 3 || replies[0].Error != nil || replies[1].Error == nil || replies[2].Error != nil {
		t.Errorf("the replies are %v", replies)
	}
	if body := f.send(request("POST /", repeated(call("genesis", ""), 3*gate.MaxLargeReplies)), 200).Body.String(); strings.Contains(body, "error") {
		t.Errorf("a call kept its place: %.300s", body[strings.Index(body, "error"):])
	}
	f.send(request("POST /", repeated("{}", maxBatchCalls+1)), 413, "exceeds maximum")
	f.send(request("POST /", strings.Repeat(" ", f.maxCallSize()+maxBatchBytes+1)), 413, "too large")

	f.limits = gate.NewLimits(gate.MaxConnections)
	f.limits.Rate = 2
	must.Do(json.Unmarshal(f.send(request("POST /", repeated(call("health", ""), 500)), 200, "requests a second").Body.Bytes(), &replies))
	if len(replies) != 500 || replies[1].Error != nil {
		t.Errorf("%d replies begin with %v", len(replies), replies[:2])
	}
}

func TestEachLimitRefusesAtOnceAndIsGivenBack(t *testing.T) {
	f := newFixture(t)
	small, big := cmttypes.Tx("a"), cmttypes.Tx(strings.Repeat("a", maxLightReply+1))
	must.Get(f.client.BroadcastTxCommit(f.ctx, small))
	must.Get(f.client.BroadcastTxCommit(f.ctx, big))
	byHash := func(tx cmttypes.Tx) []string {
		return []string{fmt.Sprintf("GET /tx?hash=0x%X", tx.Hash()), fmt.Sprintf(`GET /tx_search?query="tx.hash='%X'"`, tx.Hash())}
	}
	for _, c := range []struct {
		allowance       *gate.Allowance
		size            int64
		status          int
		refused, served []string
	}{
		{f.limits.Requests, gate.MaxRequests, 503, []string{"GET /status"}, []string{"GET /health", "POST /status"}},
		{f.limits.BodyBytes, gate.MaxBodyBytes, 503, []string{"POST /status"}, []string{"GET /health"}},
		{f.limits.LargeReplies, gate.MaxLargeReplies, 500,
			append(byHash(big), "GET /block", `GET /tx_search?query="tx.height>0"`, `GET /abci_query?path="100000"`), append(byHash(small), `GET /abci_query?path="1"`)},
	} {
		for _, line := range c.refused {
			f.send(request(line, "a"), 200)
		}
		release, err := c.allowance.Take(request("GET /", ""), c.size)
		if err != nil {
			t.Fatalf("one of %v kept its share", c.refused)
		}
		for _, line := range c.refused {
			f.send(request(line, "a"), c.status, "at its limit")
		}
		for _, line := range c.served {
			f.send(request(line, "a"), 200)
		}
		release()
	}
}

func TestWebsocketsAreBoundedAndCloseWithTheServer(t *testing.T) {
	f := newFixture(t)
	address, stop := f.listen()
	first, _ := f.dial(address)
	for i := range maxSubscriptions {
		first.want(call("subscribe", fmt.Sprintf(`"query":"a.b = %d"`, i)), `"result":{}`)
	}
	first.want(call("subscribe", `"query":"a.c = 1"`), "max_subscriptions_per_client")
	for range 2 * gate.MaxLargeReplies {
		first.want(call("genesis", ""), `"chain_id"`)
	}
	greedy, _ := f.dial(address)
	_ = greedy.WriteMessage(websocket.TextMessage, []byte(call("health", `"a":"`+strings.Repeat("a", f.maxCallSize())+`"`))) // it may be closed first
	for i := 0; ; i++ {
		if _, reply, err := greedy.ReadMessage(); os.IsTimeout(err) || i > 1 || strings.Contains(string(reply), "result") {
			t.Fatalf("a message over the limit gets %s, %v", reply, err)
		} else if err != nil {
			break
		}
	}
	for open := 1; ; open++ {
		if _, status := f.dial(address); status == 503 && open >= gate.MaxStreams-1 {
			break
		} else if open > gate.MaxStreams || status != 101 {
			t.Fatalf("websocket %d gets %d", open, status)
		}
	}
	stop()
	if _, _, err := first.ReadMessage(); err == nil || os.IsTimeout(err) {
		t.Errorf("after the server has stopped: %v", err)
	}
	f.client.feeds.tasks.Wait() // its subscriptions have ended
}

func TestAWebsocketWaitsForItsRateWhateverItSends(t *testing.T) {
	const rate = 100
	f := newFixture(t)
	f.limits.Rate = rate
	address, _ := f.listen()
	began := time.Now()
	socket, _ := f.dial(address)
	for range rate + rate/5 {
		must.Do(socket.WriteMessage(websocket.TextMessage, []byte(`{"method":"a notification, which has no reply"}`)))
	}
	socket.want(call("health", ""), `"result"`)
	if took := time.Since(began); took < time.Second/5 {
		t.Errorf("a fifth over its burst took %s", took)
	}
}

func TestAClientThatDoesNotReadHoldsUpNobody(t *testing.T) {
	f := newFixture(t)
	address, _ := f.listen()
	deaf, _ := f.dial(address)
	reader, _ := f.dial(address)
	for i := range maxSubscriptions {
		deaf.want(call("subscribe", fmt.Sprintf(`"query":"app.size > %d"`, i)), `"result":{}`)
	}
	reader.want(call("subscribe", `"query":"tm.event = 'Tx'"`), `"result":{}`)
	for i := range 12 { // far more than a socket's buffers take
		tx := cmttypes.Tx(fmt.Sprint(i, strings.Repeat("a", 90_000)))
		must.Get(f.client.BroadcastTxCommit(f.ctx, tx))
		if event := reader.read(); !strings.Contains(event, fmt.Sprintf("%X", tx.Hash())) {
			t.Fatalf("event %d is %.300s", i, event)
		}
	}
}

func FuzzBatch(f *testing.F) {
	for _, seed := range []string{"[]", "[{}, {}]", `[{"id":1,"method":"health"}]`, "[1]", "[{]", "{}", `{"params":[1]}`, "[{}] x"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var want []json.RawMessage
		if calls, err := splitBatch(body); err == nil && (json.Unmarshal(body, &want) != nil || fmt.Sprint(calls) != fmt.Sprint(want)) {
			t.Errorf("%q is split into %q", body, calls)
		}
		var before, after rpctypes.RPCRequest
		if vetted, _, err := vet(body); err == nil && json.Unmarshal(body, &before) == nil {
			var params bytes.Buffer
			must.Do(json.Unmarshal(vetted, &after))
			if before.ID != after.ID || json.Compact(&params, before.Params) == nil && params.String() != string(after.Params) {
				t.Errorf("%v has become %v", before, after)
			}
		}
	})
}
