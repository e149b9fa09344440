package cometbft

import (
	"encoding/json"
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/client"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/internal/must"
)

// subscriptions uses the websocket client that is within the HTTP one, which hides replies and errors.
func (r *run) subscriptions() {
	socket := must.Get(jsonrpc.NewWS(r.url, "/websocket"))
	must.Do(socket.Start())
	defer func() { must.Do(socket.Stop()) }()
	next := func() rpctypes.RPCResponse {
		select {
		case response := <-socket.ResponsesCh:
			return response
		case <-r.ctx.Done():
			r.t.Fatalf("the websocket of %s is silent", r.url)
			panic("unreachable")
		}
	}
	call := func(method string, params map[string]any) {
		must.Do(socket.Call(r.ctx, method, params))
		r.answers = append(r.answers, answer{method, fmt.Sprintf("%s %.80v over a websocket", method, params), must.Get(json.Marshal(next()))})
	}
	query := func(text string) map[string]any { return map[string]any{"query": text} }

	wanted := []struct {
		query string
		count int
	}{
		{"tm.event = 'NewBlock'", 6}, {"tm.event='NewBlockHeader'", 6}, {"tm.event = 'NewBlockEvents' AND mint.parity = 'odd'", 3},
		{"tm.event = 'Tx'", 8}, {"transfer.sender = 'bob' AND transfer.amount >= 4", 1}, {"transfer.memo EXISTS", 6},
		{fmt.Sprintf("tm.event='Tx' AND tx.hash='%X'", cmttypes.Tx("many 6").Hash()), 1}, {"tm.event = 'ValidatorSetUpdates'", 1},
	}
	total := 0
	for _, w := range wanted {
		call("subscribe", query(w.query))
		total += w.count
	}
	call("subscribe", query("tm.event='NewBlock'"))
	call("subscribe", query("tm.event ="))
	call("subscribe", query("tx.height > 0"))
	call("unsubscribe", query("tx.height>0"))
	call("unsubscribe", query("tx.height > 0"))
	r.commit("many 6", 1)
	r.commit("bond bea 30", 3)
	events := map[string][]ctypes.ResultEvent{}
	for range total {
		var e ctypes.ResultEvent
		must.Do(cmtjson.Unmarshal(next().Result, &e))
		events[e.Query] = append(events[e.Query], e)
	}
	for _, w := range wanted {
		if len(events[w.query]) != w.count {
			r.t.Errorf("%s gave %d events for %s, not %d", r.url, len(events[w.query]), w.query, w.count)
		}
		r.note("subscribe %s", w.query)(events[w.query], nil)
	}
	call("unsubscribe_all", map[string]any{})
	call("unsubscribe_all", map[string]any{})
	call("header", map[string]any{"height": firstHeight})
	call("nonsense", map[string]any{})
}

// clientSubscription needs a chain that is awake, since it is not told when it has taken effect.
func (r *run) clientSubscription() {
	must.Do(r.Start())
	defer func() { must.Do(r.Stop()) }()
	select {
	case e := <-must.Get(r.Subscribe(r.ctx, "", "tm.event = 'NewBlockHeader'")):
		r.note("subscribe through the HTTP client")(fmt.Sprintf("%T %v", e.Data, e.Events), nil)
	case <-r.ctx.Done():
		r.t.Fatalf("%s gave the HTTP client no event", r.url)
	}
}
