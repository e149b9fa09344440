package pagetest

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/browsertest"
	"github.com/tombola-bft/tombola/node"
)

const markup = `<img src=x onerror=alert(1)><i>&amp;"'</i>`

func TestStatusPage(t *testing.T) {
	tab := browsertest.Start(t)
	for _, c := range []struct {
		name string
		test func(*testing.T, *browsertest.Tab)
	}{{"agreements", agreements}, {"chain", chain}, {"absent", absent}, {"thousand", thousand}, {"peer goes away", goesAway}} {
		t.Run(c.name, func(t *testing.T) {
			c.test(t, tab)
			// The page must not see its peer stop, and log that for the next test.
			tab.Open(t, "about:blank")
			tab.Problems(t)
		})
	}
}

func wantNoMarkup(t *testing.T, tab *browsertest.Tab) {
	t.Helper()
	if n := tab.Count(t, "img, i"); n > 0 {
		t.Errorf("text became %d elements", n)
	}
}

func agreements(t *testing.T, tab *browsertest.Tab) {
	n := newNetwork(4, genesis.Options{Protocol: eligibility.PartialSync, Name: markup})
	n.start(t, 1)
	address, _ := serve(t, n.nodes[0])
	tab.Open(t, address)
	tab.Await(t, "#verdict", "Not ready")
	tab.Await(t, "#reason", "Isolated")
	tab.Await(t, "#name", markup)
	tab.Await(t, "#peers", "None is connected")
	tab.Inspect(t, "status-alone")

	// Two of four make a weak certificate, and no quorum.
	n.start(t, 1)
	n.give(t, 7, 1)
	tab.Await(t, "#open", "Instance 7")
	tab.Await(t, "#open", "2 of 3")
	tab.Await(t, "#peers", n.nodes[1].Status().PeerID.String())
	tab.Inspect(t, "status-open")

	n.start(t, 2)
	n.give(t, 7, 1)
	tab.Await(t, "#recent tbody", "7\t1\t")
	tab.Await(t, "#verdict", "Ready")
	tab.Await(t, "#open", "No instance is open")
	wantNoMarkup(t, tab)
	tab.Inspect(t, "status-decided")
}

func chain(t *testing.T, tab *browsertest.Tab) {
	o := genesis.Options{Protocol: eligibility.Chain, Name: "harbour"}
	o.Chain.BlockInterval = 300 * time.Millisecond
	n := newNetwork(4, o)
	n.start(t, 4)
	address, _ := serve(t, n.nodes[0])
	tab.Open(t, address)
	tab.Await(t, "#block-note", "No recent block has any")

	first := must.Get(n.nodes[0].Submit(t.Context(), []byte("note="+markup)))
	tab.Await(t, "#txs", "note="+markup)
	tab.Await(t, "#recent", "Hash")
	wantNoMarkup(t, tab)
	tab.Inspect(t, "status-chain")

	for tx, shown := range map[string]string{
		"flip=\u202eevil\x00":              `flip=\u{202e}evil\u{0}`,
		"k=\xff\xfe":                       "0x6b3dfffe",
		"long=" + strings.Repeat("é", 500): "éé … 1,005 bytes in all",
	} {
		receipt := must.Get(n.nodes[0].Submit(t.Context(), []byte(tx)))
		browsertest.Eval[bool](t, tab, fmt.Sprintf(`new Promise(done => {
			const height = () => Number(document.querySelector("#figures dd").textContent.replaceAll(",", ""));
			const look = () => height() >= %d ? done(true) : setTimeout(look, 50);
			look();
		})`, receipt.Height))
		tab.Type(t, "#height", fmt.Sprint(receipt.Height, "\r"))
		tab.Await(t, "#txs", shown)
	}
	tab.Type(t, "#height", "../status\r")
	tab.Await(t, "#block-note", "Give a height from 1 to")
	tab.Type(t, "#height", fmt.Sprint(" ", first.Height, "\r"))
	tab.Await(t, "#txs", markup)
	tab.Inspect(t, "status-lookup")

	// The policy is the second line of defence.
	refused := browsertest.Eval[bool](t, tab, `(() => { try { document.body.innerHTML = "<i></i>"; return false } catch { return true } })()`)
	if problems := tab.Problems(t); !refused || len(problems) == 0 {
		t.Errorf("the browser parsed a string as markup: refused %v, console %q", refused, problems)
	}
}

// behind puts a proxy before a real API. Its event stream is the one in events, if any.
func behind(t *testing.T, address string, events *atomic.Pointer[http.HandlerFunc]) string {
	proxy := httputil.NewSingleHostReverseProxy(must.Get(url.Parse(address)))
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	// A prefix shows that the page's links are relative.
	server := httptest.NewServer(http.StripPrefix("/peer", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if own := events.Load(); own != nil && r.URL.Path == "/events" {
			(*own)(w, r)
		} else {
			proxy.ServeHTTP(w, r)
		}
	})))
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	return server.URL + "/peer/"
}

// repeat streams one status at each interval.
func repeat(status node.Status, interval time.Duration) *http.HandlerFunc {
	return new(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for {
			fmt.Fprintf(w, "event: status\ndata: %s\n\n", must.Get(json.Marshal(status)))
			_ = http.NewResponseController(w).Flush()
			select {
			case <-time.After(interval):
			case <-r.Context().Done():
				return
			}
		}
	}))
}

// thousand starts from a real node of 1,000 validators, and makes up the traffic that
// the other 999 would bring.
func thousand(t *testing.T, tab *browsertest.Tab) {
	n := newNetwork(1000, genesis.Options{Protocol: eligibility.PartialSync, Name: "thousand", Corrupt: must.Get(eligibility.ParseShare("0.1"))})
	n.start(t, 1)
	s := n.nodes[0].Status()
	c := s.Committee
	s.Reason, s.Voting, s.VotingReason, s.Warnings = "reason "+markup, false, "halted "+markup, []string{"warning " + markup}
	for i := range 200 {
		s.PeerList = append(s.PeerList, node.Peer{ID: s.PeerID, Address: fmt.Sprintf("/dns4/%d%s/tcp/7600", i, markup), Inbound: i%2 == 0, Mesh: i < 8})
	}
	s.Peers, s.OpenCount = len(s.PeerList), 40
	s.Open = []node.Progress{{Instance: 41, Iteration: 2, Tickets: []node.Count{
		{Kind: "input", Iteration: 1, Value: "1", Seats: c.WeakQuorum, Needed: c.WeakQuorum},
		{Kind: "propose", Iteration: 2, Value: "1", Seats: 2, Needed: 1},
		{Kind: "vote", Iteration: 2, Value: "1", Seats: c.Quorum, Needed: c.Quorum},
		{Kind: "commit", Iteration: 2, Value: "1", Seats: 100, Needed: c.Quorum},
	}}, {Instance: math.MaxUint64, Iteration: 1, Abstained: "abstained " + markup, Tickets: []node.Count{}}}

	address, _ := serve(t, n.nodes[0])
	var events atomic.Pointer[http.HandlerFunc]
	events.Store(repeat(s, time.Second))
	tab.Open(t, behind(t, address, &events))
	for _, want := range [][2]string{
		{"#reason", "Reason " + markup}, {"#reason", "halted " + markup}, {"#warnings", markup}, {"#peers", "199" + markup},
		{"#open", "abstained " + markup}, {"#open", fmt.Sprintf("100 of %d", c.Quorum)}, {"#open", fmt.Sprintf("✓ %[1]d of %[1]d", c.Quorum)},
		{"#open", "18,446,744,073,709,551,615"}, {"#open", "40 instances are open"},
		{"#figures", fmt.Sprintf("%d seats", c.Size)}, {"#figures", "1,000 validators"}, {"#figures", "8 in the mesh"},
	} {
		tab.Await(t, want[0], want[1])
	}
	if bars := tab.Count(t, "progress"); bars != 5 {
		t.Errorf("%d bars, want 3 for the steps with a quorum, and 2 empty ones", bars)
	}
	wantNoMarkup(t, tab)
	tab.Inspect(t, "status-1000")
}

func goesAway(t *testing.T, tab *browsertest.Tab) {
	n := newNetwork(1, genesis.Options{Protocol: eligibility.PartialSync, Name: "alone"})
	n.start(t, 1)
	address, stop := serve(t, n.nodes[0])
	var events atomic.Pointer[http.HandlerFunc]

	// A peer that freezes keeps its connection open.
	frozen := n.nodes[0].Status()
	frozen.Name = "frozen"
	events.Store(repeat(frozen, time.Hour))
	tab.Open(t, behind(t, address, &events))
	tab.Await(t, "#name", "frozen")
	tab.Await(t, "#verdict", "The peer does not answer")
	tab.Inspect(t, "status-gone")

	events.Store(nil)
	tab.Await(t, "#name", "alone")
	tab.Await(t, "#verdict", "Ready")
	if tab.Count(t, ".stale") > 0 {
		t.Error("the page is still greyed out")
	}

	// One that stops leaves the proxy's error, after which a browser does not retry by itself.
	stop()
	tab.Await(t, ".stale #verdict", "The peer does not answer")
	tab.Await(t, "#reason", "What follows is from")
	events.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		events.Store(repeat(frozen, time.Second))
		w.WriteHeader(http.StatusBadGateway)
	})))
	tab.Await(t, "#name", "frozen")
	for _, problem := range tab.Problems(t) {
		if !strings.Contains(problem, "Failed to load resource") {
			t.Errorf("the console has %s", problem)
		}
	}
}

func absent(t *testing.T, tab *browsertest.Tab) {
	o := genesis.Options{Name: "harbour", Chain: genesis.Chain{BlockInterval: 300 * time.Millisecond}}
	n := newNetwork(4, o)
	for i, name := range []string{"north", "east", "south", markup} {
		n.genesis.Validators[i].Name = name
	}
	must.Do(n.genesis.Validate())
	n.start(t, 4)
	address, _ := serve(t, n.nodes[0])
	must.Do(n.nodes[3].WaitFor(t.Context(), 3))
	must.Do(n.nodes[3].Close())
	tab.Open(t, address)
	tab.Await(t, "#warnings", "1 validator of 4 is absent: "+markup)
	tab.Await(t, "#validators tbody", markup+"\t■ absent")
	tab.Await(t, "#validators tbody", "east\tpresent")
	wantNoMarkup(t, tab)
	tab.Inspect(t, "status-absent")
}
