package api

import (
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/internal/gate"
)

func TestAccess(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 4)
	for name, c := range map[string]struct {
		bound, token string
		host         string
		headers      []string
		get, post    int
	}{
		"a script on loopback":  {bound: "127.0.0.1", host: "127.0.0.1:7601", get: 200, post: 202},
		"the same over IPv6":    {bound: "::1", host: "[::1]:7601", get: 200, post: 202},
		"the peer's own page":   {bound: "127.0.0.1", host: "localhost:7601", headers: []string{"Origin: http://localhost:7601", "Sec-Fetch-Site: same-origin"}, get: 200, post: 202},
		"another site":          {bound: "127.0.0.1", host: "localhost:7601", headers: []string{"Sec-Fetch-Site: cross-site"}, get: 200, post: 403},
		"another port":          {bound: "127.0.0.1", host: "localhost:7601", headers: []string{"Sec-Fetch-Site: same-site"}, get: 200, post: 403},
		"an old browser":        {bound: "127.0.0.1", host: "localhost:7601", headers: []string{"Origin: http://site.test"}, get: 200, post: 403},
		"a sandboxed frame":     {bound: "127.0.0.1", host: "localhost:7601", headers: []string{"Origin: null"}, get: 200, post: 403},
		"a rebound name":        {bound: "127.0.0.1", host: "localhost.site.test:7601", headers: []string{"Sec-Fetch-Site: same-origin"}, get: 403, post: 403},
		"a proxy, with a token": {bound: "127.0.0.1", token: "sesame", host: "peer.test", headers: []string{"Authorization: bearer sesame"}, get: 200, post: 202},
		"loopback, token unmet": {bound: "127.0.0.1", token: "sesame", host: "localhost", get: 200, post: 401},
		"wide, with no token":   {bound: "0.0.0.0", host: "localhost", headers: []string{"Authorization: Bearer "}, get: 200, post: 403},
		"wide, a wrong token":   {bound: "::", token: "sesame", host: "peer.test", headers: []string{"Authorization: Bearer sesam"}, get: 200, post: 401},
		"wide, the right token": {bound: "::", token: "sesame", host: "peer.test", headers: []string{"Authorization: Bearer sesame"}, get: 200, post: 202},
	} {
		t.Run(name, func(t *testing.T) {
			f := fixture{newServer(f.node, &net.TCPAddr{IP: net.ParseIP(c.bound)}, Options{Token: c.token}), t}
			for status, r := range map[*int]*http.Request{
				&c.get: request("GET /status", ""), &c.post: request("POST /agreements/1?wait=0", `{"input":1}`),
			} {
				r.Host = c.host
				for _, header := range c.headers {
					key, value, _ := strings.Cut(header, ": ")
					r.Header.Set(key, value)
				}
				if body := f.send(r, *status); c.token != "" && strings.Contains(body, c.token) {
					t.Errorf("the answer holds the token: %s", body)
				}
			}
		})
	}
}

func TestEachLimitRefusesAtOnceAndIsGivenBack(t *testing.T) {
	f := newFixture(t, eligibility.Chain, 4)
	for _, c := range []struct {
		allowance *gate.Allowance
		size      int64
		line      string
		otherwise int
	}{
		{f.limits.Requests, gate.MaxRequests, "GET /status", 200},
		{f.limits.BodyBytes, gate.MaxBodyBytes, "POST /txs?wait=0", 202},
		{f.limits.LargeReplies, gate.MaxLargeReplies, "GET /blocks/1", 404},
		{f.limits.LargeReplies, gate.MaxLargeReplies, "GET /blocks/1/proof", 404},
		{f.limits.Streams, gate.MaxStreams, "GET /events", 0},
	} {
		if c.otherwise != 0 {
			f.want(c.line, "a=1", c.otherwise)
		}
		release, err := c.allowance.Take(request(c.line, ""), c.size)
		if err != nil {
			t.Fatalf("%s kept its share", c.line)
		}
		f.want(c.line, "a=1", 503, "at its limit")
		f.want("GET /health", "", 200)
		if c.otherwise != 0 {
			other := request(c.line, "a=1")
			other.RemoteAddr = "127.0.0.2:1234"
			f.send(other, c.otherwise)
		}
		release()
	}
}

func TestOneAddressCannotUseUpAnothersRate(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 1)
	f.limits.Rate = 1
	f.want("GET /ready", "", 200)
	for tries := 0; ; tries++ { // a slow machine earns another request each second
		w := httptest.NewRecorder()
		if f.handler().ServeHTTP(w, request("GET /ready", "")); w.Code == 429 && w.Header().Get("Retry-After") != "" {
			break
		} else if tries == 100 {
			t.Fatal("no request is refused")
		}
	}
	other := request("GET /ready", "")
	other.RemoteAddr = "127.0.0.2:1234"
	f.send(other, 200)
}

func TestTheClientCarriesTheToken(t *testing.T) {
	f := newFixture(t, eligibility.PartialSync, 4)
	f.Token = "sesame"
	url, _ := f.listen()
	_, err := must.Get(client.New(url, "")).Agree(t.Context(), 1, 1, 0)
	if refused, ok := errors.AsType[*client.Error](err); !ok || refused.Status != 401 {
		t.Errorf("with no token: %v", err)
	}
	if _, err := must.Get(client.New(" "+strings.TrimPrefix(url, "http://")+"/ ", "sesame")).Agree(t.Context(), 1, 1, 0); !errors.Is(err, client.ErrWaiting) {
		t.Errorf("with the token: %v", err)
	}
}
