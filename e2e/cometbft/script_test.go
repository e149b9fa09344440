package cometbft

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/tombola-bft/tombola/internal/must"
)

// patience is for anything that a test waits for.
const patience = time.Minute

// An answer is a call's result or error, as JSON.
type answer struct {
	method, call string
	json         []byte
}

// A run is the script on one engine.
type run struct {
	t   *testing.T
	ctx context.Context
	url string
	*rpchttp.HTTP
	answers []answer
	// tip is where the chain rests.
	tip int64
}

// note keeps what a call returns. Its name begins with the method's.
func (r *run) note(format string, args ...any) func(result any, err error) {
	return func(result any, err error) {
		call := fmt.Sprintf(format, args...)
		if err != nil {
			result = map[string]string{"error": err.Error()}
		}
		r.answers = append(r.answers, answer{strings.Fields(call)[0], call, must.Get(cmtjson.Marshal(result))})
	}
}

func text(p *int64) string {
	if p == nil {
		return "latest"
	}
	return fmt.Sprint(*p)
}

// settle waits until the chain rests, so many blocks on, and CometBFT's state and index have followed.
func (r *run) settle(blocks int64) {
	r.t.Helper()
	r.tip += blocks
	for r.ctx.Err() == nil {
		found, err := r.BlockSearch(r.ctx, fmt.Sprintf("block.height = %d", r.tip), nil, nil, "")
		if err == nil && found.TotalCount == 1 {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
	r.t.Fatalf("%s has not reached height %d", r.url, r.tip)
}

// commit sends a transaction, which has a block of its own and is followed by so many empty ones.
func (r *run) commit(tx string, empty int64) {
	r.t.Helper()
	r.note("broadcast_tx_commit %s", tx)(r.BroadcastTxCommit(r.ctx, cmttypes.Tx(tx)))
	r.settle(1 + empty)
}

func (r *run) script() {
	r.tip = firstHeight - 1
	r.settle(1)
	r.subscriptions()
	r.broadcasts()
	r.node()
	r.blocks()
	r.validators()
	r.queries()
	r.transactions()
	r.searches()
	r.batch()
	r.urls()
	r.mempool()
	r.clientSubscription()
}

func (r *run) broadcasts() {
	r.note("broadcast_tx_sync")(r.BroadcastTxSync(r.ctx, cmttypes.Tx("pay ann bob 1000")))
	r.settle(2)
	r.note("broadcast_tx_async")(r.BroadcastTxAsync(r.ctx, cmttypes.Tx("pay bob ann 2000")))
	r.settle(2)
	r.commit("many 110", 1)
	r.commit("fail", 1)
	r.commit("bond cal 20", 3)
	r.commit("bond dot 20", 3)
	r.commit("gas 5000", 1)
	r.commit("bond bea 0", 3)
	for _, tx := range []string{"refuse", "pay ann bob 1000", "many 110", "pay " + strings.Repeat("x", maxTxSize)} {
		r.note("broadcast_tx_sync %.20s", tx)(r.BroadcastTxSync(r.ctx, cmttypes.Tx(tx)))
		r.note("broadcast_tx_async %.20s", tx)(r.BroadcastTxAsync(r.ctx, cmttypes.Tx(tx)))
		r.note("broadcast_tx_commit %.20s", tx)(r.BroadcastTxCommit(r.ctx, cmttypes.Tx(tx)))
	}
}

func (r *run) node() {
	r.note("health")(r.Health(r.ctx))
	r.note("status")(r.Status(r.ctx))
	r.note("net_info")(r.NetInfo(r.ctx))
	r.note("genesis")(r.Genesis(r.ctx))
	for chunk := range uint(2) {
		r.note("genesis_chunked %d", chunk)(r.GenesisChunked(r.ctx, chunk))
	}
}

// heights are each of the chain's, and those around them.
func (r *run) heights() []*int64 {
	all := []*int64{nil, new(int64(-1)), new(int64(0))}
	for height := int64(firstHeight - 1); height <= r.tip+2; height++ {
		all = append(all, &height)
	}
	return all
}

func (r *run) blocks() {
	for _, height := range r.heights() {
		r.note("block %s", text(height))(r.Block(r.ctx, height))
		r.note("header %s", text(height))(r.Header(r.ctx, height))
		r.note("block_results %s", text(height))(r.BlockResults(r.ctx, height))
		r.note("commit %s", text(height))(r.Commit(r.ctx, height))
		r.note("consensus_params %s", text(height))(r.ConsensusParams(r.ctx, height))
	}
	for i, hash := range [][]byte{must.Get(r.Block(r.ctx, new(int64(firstHeight+1)))).BlockID.Hash, must.Get(r.Block(r.ctx, nil)).BlockID.Hash, make([]byte, 32), {1}} {
		r.note("block_by_hash %d", i)(r.BlockByHash(r.ctx, hash))
		r.note("header_by_hash %d", i)(r.HeaderByHash(r.ctx, hash))
	}
	for _, span := range [][2]int64{{0, 0}, {1, firstHeight + 2}, {firstHeight + 3, firstHeight + 5}, {r.tip, r.tip + 9}, {0, r.tip - 1}, {r.tip + 1, 0}, {105, 104}, {-1, 5}, {1, 2}} {
		r.note("blockchain %v", span)(r.BlockchainInfo(r.ctx, span[0], span[1]))
	}
}

var pages = [][2]*int{{nil, nil}, {new(1), new(2)}, {new(2), new(2)}, {new(2), nil}, {new(1), new(1000)}, {new(2), new(1000)}, {nil, new(0)}, {new(0), nil}, {new(-1), new(-1)}, {new(999), new(2)}}

func (r *run) validators() {
	for _, height := range r.heights() {
		r.note("validators %s", text(height))(r.Validators(r.ctx, height, nil, nil))
	}
	for i, p := range pages {
		r.note("validators paging %d", i)(r.Validators(r.ctx, nil, p[0], p[1]))
	}
}

func (r *run) queries() {
	r.note("abci_info")(r.ABCIInfo(r.ctx))
	r.note("abci_query")(r.ABCIQuery(r.ctx, "/seen", []byte("fail")))
	r.note("abci_query of no path")(r.ABCIQuery(r.ctx, "/nowhere", nil))
	r.note("abci_query that has no proof")(r.ABCIQueryWithOptions(r.ctx, "/seen", nil, rpcclient.ABCIQueryOptions{Prove: true}))
	r.note("abci_query with a proof")(r.ABCIQueryWithOptions(r.ctx, "/seen", []byte{0, 255}, rpcclient.ABCIQueryOptions{Height: firstHeight + 1, Prove: true}))
}

func (r *run) transactions() {
	for _, tx := range []string{"many 6", "pay cy dee 2 101", "fail", "refuse"} {
		for _, prove := range []bool{false, true} {
			r.note("tx %s %t", tx, prove)(r.Tx(r.ctx, cmttypes.Tx(tx).Hash(), prove))
		}
	}
	r.note("tx of no hash")(r.Tx(r.ctx, nil, false))
	r.note("tx of a short hash")(r.Tx(r.ctx, []byte{1}, false))
}

func (r *run) searches() {
	hash := cmttypes.Tx("fail").Hash()
	for _, query := range []string{
		"tx.height = 101", "tx.height > 101 AND tx.height <= 109", "tx.height >= 1", "tx.height < 5",
		"transfer.sender = 'ann'", "transfer.recipient = 'eve/2'", "transfer.recipient CONTAINS 'e'", "transfer.sender EXISTS", "transfer.memo EXISTS",
		"transfer.amount > 100", "transfer.amount >= 3 AND transfer.amount < 6", "transfer.amount < 0.75 AND tx.height = 101", "transfer.amount = 1000",
		"transfer.sender = 'ann' AND transfer.recipient = 'dee'", "transfer.sender = 'ann' AND transfer.recipient = 'tax'",
		"transfer.sender = 'bob' AND tx.height > 101 AND tx.height < 111", "message.action = 'pay' AND transfer.sender = 'cy'", "message.action = 'fail'",
		fmt.Sprintf("tx.hash = '%X'", hash), fmt.Sprintf("tx.hash='%x' AND tx.height = 1", hash), "tx.hash = '00'", "tx.hash = 'nonsense'",
		"nothing.here = 1", "transfer.sender =", "", "a.b = 1 OR a.b = 2", "a.b = '" + strings.Repeat("x", 512) + "'",
	} {
		r.note("tx_search %.80s", query)(r.TxSearch(r.ctx, query, false, nil, nil, ""))
	}
	for _, query := range []string{
		"block.height = 103", "block.height > 120", "block.height >= 102 AND block.height < 105", "block.height = 9999", "mint.parity = 'odd'",
		"mint.amount >= 8", "mint.parity CONTAINS 've' AND block.height <= 106", "mint.amount = 3 AND mint.parity = 'odd'", "mint.memo EXISTS", "mint.amount EXISTS", "mint.parity =",
	} {
		r.note("block_search %s", query)(r.BlockSearch(r.ctx, query, nil, nil, ""))
	}
	for _, order := range []string{"asc", "desc", "sideways"} {
		for i, p := range pages {
			r.note("tx_search %s, paging %d", order, i)(r.TxSearch(r.ctx, "message.action = 'pay'", i%3 == 1, p[0], p[1], order))
			r.note("block_search %s, paging %d", order, i)(r.BlockSearch(r.ctx, "mint.amount < 2", p[0], p[1], order))
		}
	}
	// Last, as CometBFT's index of its first height then leads to the second.
	r.commit("flaky", 1)
	r.note("tx that has failed")(r.Tx(r.ctx, cmttypes.Tx("flaky").Hash(), false))
	r.commit("flaky", 1)
	r.note("tx that has failed and succeeded")(r.Tx(r.ctx, cmttypes.Tx("flaky").Hash(), true))
	r.note("broadcast_tx_sync of that")(r.BroadcastTxSync(r.ctx, cmttypes.Tx("flaky")))
}

func (r *run) batch() {
	batch := r.NewBatch()
	must.Get(batch.ABCIInfo(r.ctx))
	must.Get(batch.Header(r.ctx, new(int64(firstHeight))))
	must.Get(batch.Tx(r.ctx, cmttypes.Tx("fail").Hash(), true))
	for i, result := range must.Get(batch.Send(r.ctx)) {
		r.note("%s in a batch", []string{"abci_info", "header", "tx"}[i])(result, nil)
	}
}

// urls are calls as curl makes them.
func (r *run) urls() {
	for _, path := range []string{
		"health", "header?height=101", "header?height=soon", "block_results?height=101", "validators?page=9", `abci_query?path="/seen"&data=0x6661696c&prove=true`,
		fmt.Sprintf("tx?hash=0x%X", cmttypes.Tx("fail").Hash()), `tx_search?query="tx.height=101"&per_page=2&order_by="desc"`, `broadcast_tx_sync?tx="refuse"`,
		`subscribe?query="tx.height=1"`, "nonsense",
	} {
		response, err := http.DefaultClient.Do(must.Get(http.NewRequestWithContext(r.ctx, http.MethodGet, r.url+"/"+path, nil)))
		must.Do(err)
		body := must.Get(io.ReadAll(response.Body))
		must.Do(response.Body.Close())
		method, _, _ := strings.Cut(path, "?")
		if !json.Valid(body) {
			body = must.Get(json.Marshal(string(body)))
		}
		r.answers = append(r.answers, answer{method, "GET " + path, fmt.Appendf(nil, `{"status":%d,"body":%s}`, response.StatusCode, body)})
	}
}

// mempool comes last, as a transaction that no block takes keeps both chains awake.
func (r *run) mempool() {
	r.note("unconfirmed_txs of none")(r.UnconfirmedTxs(r.ctx, nil))
	for _, n := range []int{1, 2, 2, 3, 4, 5} {
		result, err := r.BroadcastTxSync(r.ctx, fmt.Appendf(nil, "wait %d", n))
		for err != nil && strings.Contains(err.Error(), "still rechecking") && r.ctx.Err() == nil {
			result, err = r.BroadcastTxSync(r.ctx, fmt.Appendf(nil, "wait %d", n))
		}
		if err != nil && strings.Contains(err.Error(), "mempool is full") {
			err = errors.New("mempool is full") // the words that the SDK looks for
		}
		r.note("broadcast_tx_sync wait %d", n)(result, err)
	}
	for _, limit := range []*int{nil, new(2), new(-1)} {
		r.note("unconfirmed_txs")(r.UnconfirmedTxs(r.ctx, limit))
	}
	r.note("num_unconfirmed_txs")(r.NumUnconfirmedTxs(r.ctx))
}
