package cometrpc

import (
	"bytes"
	"context"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/cometrpc/internal/index"
	"github.com/tombola-bft/tombola/p2p"
)

const inCache = "tx already exists in cache"

func TestBytesThatFailedMayBeSentAgainAndRetriesApplyOnce(t *testing.T) {
	f, tx := newFixture(t), cmttypes.Tx("fail 2")
	for range 2 {
		if r := must.Get(f.client.BroadcastTxCommit(f.ctx, tx)); r.TxResult.Code == 0 {
			t.Fatalf("it did not fail: %+v", r)
		}
	}
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			if _, err := f.client.BroadcastTxCommit(f.ctx, tx); err != nil {
				wantError(t, err, inCache)
			}
		})
	}
	clients.Wait()
	if found := must.Get(f.client.Tx(f.ctx, tx.Hash(), false)); found.TxResult.Code != 0 || !bytes.Equal(found.Tx, tx) || f.app.times("fail 2") != 3 {
		t.Errorf("it was applied %d times, and is %+v", f.app.times("fail 2"), found)
	}

	for range maxFailures + 1 {
		must.Get(f.client.BroadcastTxCommit(f.ctx, cmttypes.Tx("fail 99")))
	}
	f.client.resent = newResent() // as at another peer, which has to follow them from the first
	_, err := f.client.BroadcastTxSync(f.ctx, cmttypes.Tx("fail 99"))
	wantError(t, err, inCache)
}

func TestARetryAppliesOnceAfterTheFirstFailureIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Minute) }) // the index's store ends a second after its Close
		f := newFixture(t, func(o *genesis.Options, _ *node.Config) {
			o.Chain.RepeatBlocks, o.Chain.RepeatTime, o.Chain.EmptyBlockInterval = 1, 20*time.Second, time.Second
		})
		tx := cmttypes.Tx("fail 1")
		for range 2 {
			must.Get(f.client.BroadcastTxCommit(f.ctx, tx))
			time.Sleep(15 * time.Second)
		}
		_, err := f.client.BroadcastTxCommit(f.ctx, tx)
		wantError(t, err, inCache)
	})
}

func TestGenesisVersion1AppliesBytesOnce(t *testing.T) {
	f := newFixture(t, func(o *genesis.Options, _ *node.Config) {
		o.Version, o.Chain.EmptyBlockInterval, o.Chain.BlockInterval = genesis.Version1, 0, 20*time.Millisecond
	})
	must.Get(f.client.BroadcastTxCommit(f.ctx, cmttypes.Tx("fail 1")))
	_, err := f.client.BroadcastTxSync(f.ctx, cmttypes.Tx("fail 1"))
	wantError(t, err, inCache)
}

func TestAHashIsThatOfTheClientsBytes(t *testing.T) {
	f := newFixture(t)
	keyed, lookalike := cmttypes.Tx("keyed"), cmttypes.Tx("\xfftombola\x9c\x3e\x00\xd1 as an envelope begins")
	must.Get(f.client.node.SubmitAction(f.ctx, chain.Again(keyed)))
	if r := must.Get(f.client.BroadcastTxCommit(f.ctx, lookalike)); !bytes.Equal(r.Hash, lookalike.Hash()) {
		t.Errorf("its hash is %s", r.Hash)
	}
	for _, tx := range []cmttypes.Tx{keyed, lookalike} {
		found := must.Get(f.client.Tx(f.ctx, tx.Hash(), true))
		if err := found.Proof.Validate(must.Get(f.client.Header(f.ctx, &found.Height)).Header.DataHash); err != nil || !bytes.Equal(found.Tx, tx) {
			t.Errorf("%q is found as %q: %v", tx, found.Tx, err)
		}
	}
}

func TestAGoApplicationIsServed(t *testing.T) {
	for _, lottery := range []eligibility.Lottery{eligibility.ECVRF(), eligibility.Pairing()} {
		f := newFixture(t, func(o *genesis.Options, _ *node.Config) { o.Lottery = lottery })
		height := must.Get(f.client.BroadcastTxCommit(f.ctx, cmttypes.Tx("a"))).Height
		if info := must.Get(f.client.ABCIInfo(f.ctx)).Response; info.LastBlockHeight < height {
			t.Errorf("after block %d its info is %+v", height, info)
		}
		answer := must.Get(f.client.ABCIQueryWithOptions(f.ctx, "3", []byte("proof"), rpcclient.ABCIQueryOptions{Prove: true})).Response
		if op := answer.ProofOps.Ops[0]; len(answer.Value) != 3 || op.Type != proofType || string(op.Data) != "proof" {
			t.Errorf("the answer is %+v", answer)
		}
		must.Do(f.client.node.WaitFor(f.ctx, consensus.Instance(height+1)))
		// It does not ask who signed, so the commit is this node's.
		status, votes := must.Get(f.client.Status(f.ctx)), must.Get(f.client.Commit(f.ctx, &height)).Commit.Signatures
		if v := status.ValidatorInfo; len(votes) != 1 || !bytes.Equal(votes[0].ValidatorAddress, v.Address) || votes[0].Signature != nil ||
			votes[0].BlockIDFlag != cmttypes.BlockIDFlagCommit || v.VotingPower != 1 || v.PubKey == nil {
			t.Errorf("%+v has cast %+v", v, votes)
		}
		for _, path := range []string{"/status", "/validators", "/genesis", "/genesis_chunked", "/block", "/block_results", "/consensus_params"} {
			f.send(request("GET "+path, ""), 200, `"result"`)
		}
	}
}

func TestAnObserverWithNoBlockAnswers(t *testing.T) {
	app := new(counter)
	g := must.Get(genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, keys.Generate()), Chain: genesis.Chain{InitialHeight: 50}}))
	f := serve(t, node.Config{Genesis: g, App: app, DataDir: t.TempDir(), UnsafeNoSync: true, Mempool: chain.MempoolLimits{Txs: 1}}, app)
	if s := must.Get(f.client.Status(f.ctx)); s.SyncInfo.LatestBlockHeight != 0 || s.ValidatorInfo.PubKey == nil || s.ValidatorInfo.VotingPower != 0 || s.NodeInfo.Moniker == "" {
		t.Errorf("its status is %+v", s)
	}
	for path, part := range map[string]string{
		"/block": `"block":null`, "/validators": `"block_height":"50"`, "/consensus_params": `"block_height":"50"`,
		`/tx_search?query="tx.height>0"`: `"total_count":"0"`, `/broadcast_tx_sync?tx="a"`: `"code":0`,
	} {
		f.send(request("GET "+path, ""), 200, part)
	}
	for path, part := range map[string]string{
		"/commit": "no block", "/block?height=50": "less than or equal", "/blockchain": "min height",
		`/broadcast_tx_sync?tx="a"`: inCache, `/broadcast_tx_sync?tx="b"`: "mempool is full", "/broadcast_tx_sync": "empty", "/abci_query?height=-1": "negative",
	} {
		f.send(request("GET "+path, ""), 500, part)
	}
	must.Do(f.client.node.Close())
	f.send(request("GET /health", ""), 500, "stopped")
}

func TestPrunedBlocksAreGoneFromEveryMethod(t *testing.T) {
	f := newFixture(t, func(o *genesis.Options, cfg *node.Config) {
		o.Chain.EmptyBlockInterval, o.Chain.RepeatBlocks, o.Chain.RepeatTime, cfg.KeepBlocks = 0, 1, time.Second, 20
		o.Chain.BlockInterval = 5 * time.Millisecond
	})
	n, tx := f.client.node, cmttypes.Tx("a")
	height := must.Get(n.Submit(f.ctx, tx)).Height
	for n.OldestBlock() <= height {
		must.Do(n.WaitFor(f.ctx, n.Height()+1))
	}
	_, err := f.client.Tx(f.ctx, tx.Hash(), false)
	wantError(t, err, "not found")
	_, err = f.client.Block(f.ctx, new(int64(height)))
	wantError(t, err, "is not available, lowest height is")
	found := must.Get(f.client.TxSearch(f.ctx, "app.size = 1", false, nil, nil, ""))
	if earliest := must.Get(f.client.Status(f.ctx)).SyncInfo.EarliestBlockHeight; earliest <= int64(height) || found.TotalCount != 0 {
		t.Errorf("the earliest block is %d, and a search finds %d", earliest, found.TotalCount)
	}
}

func TestANewcomerIndexesFromItsSnapshot(t *testing.T) {
	loopback := []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	old := newFixture(t, func(_ *genesis.Options, cfg *node.Config) {
		cfg.App, cfg.Snapshots.Interval, cfg.Network.Listen = kv.New(), 4, loopback
	})
	for i := range 5 {
		must.Get(old.client.BroadcastTxCommit(old.ctx, fmt.Appendf(nil, "a=%d", i)))
	}
	f := serve(t, node.Config{
		Genesis: old.client.node.Genesis(), App: kv.New(), DataDir: t.TempDir(), UnsafeNoSync: true,
		Snapshots: node.Snapshots{Restore: true}, Network: p2p.Config{Listen: loopback, Static: old.client.node.Addrs()},
	}, nil)
	sent := must.Get(old.client.BroadcastTxCommit(f.ctx, cmttypes.Tx("b=1")))
	must.Do(f.client.node.WaitFor(f.ctx, consensus.Instance(sent.Height)))
	oldest := must.Get(f.client.Status(f.ctx)).SyncInfo.EarliestBlockHeight
	got := must.Get(f.client.TxSearch(f.ctx, "tx.height > 0", true, nil, nil, ""))
	want := must.Get(old.client.TxSearch(f.ctx, fmt.Sprintf("tx.height >= %d", oldest), true, nil, nil, ""))
	if oldest < 5 || got.TotalCount == 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("from block %d it finds %d transactions, and the other %d", oldest, got.TotalCount, want.TotalCount)
	}
	if got, want := must.Get(f.client.Header(f.ctx, &oldest)), must.Get(old.client.Header(f.ctx, &oldest)); !reflect.DeepEqual(got, want) {
		t.Errorf("its oldest header is %v, not %v", got, want)
	}
	if info := must.Get(f.client.NetInfo(f.ctx)); info.NPeers != 1 || info.Peers[0].RemoteIP != "127.0.0.1" ||
		info.Peers[0].NodeInfo.ID() != must.Get(old.client.Status(f.ctx)).NodeInfo.ID() {
		t.Errorf("its peers are %+v", info)
	}
}

func TestEvidenceIsWhatTheApplicationIsToldWithNoSignature(t *testing.T) {
	g := must.Get(genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, keys.Generate())}))
	b := &chain.Block{Header: chain.Header{Height: 9}, AuthorKey: g.Validators[0].Key, Evidence: []chain.Evidence{{
		Height: 7, Kind: consensus.Commit, Iteration: 2, Blocks: [2]consensus.Hash{{1}, {2}}, Proofs: [2]eligibility.Proof{{1}, {2}},
		Key: g.Validators[0].Key, Stake: 3, TotalStake: 10, Time: g.Start,
	}}}
	block, decoded := must.Get(blockOf(g, b, 0)), new(cmttypes.Block)
	must.Get(block.ToProto())
	must.Do(cmtjson.Unmarshal(must.Get(cmtjson.Marshal(block)), decoded))
	e := decoded.Evidence.Evidence[0].(*cmttypes.DuplicateVoteEvidence)
	if got, want := fmt.Sprint(e.ABCI()), fmt.Sprint(abci.Misbehavior(b)); got != want || len(e.VoteA.Signature)+len(e.VoteB.Signature) > 0 || e.VoteB.Round != 1 {
		t.Errorf("%s is not %s, in %v", got, want, e)
	}
}

func TestEachEventOfALargeBlockComesInOrderAndCanBeLookedUp(t *testing.T) {
	const made = 3000
	f := newFixture(t)
	must.Get(f.client.Subscribe(f.ctx, "one", "tm.event EXISTS", 0)) // never read
	txs := must.Get(f.client.Subscribe(f.ctx, "one", "tm.event = 'Tx'"))
	forged := must.Get(f.client.Subscribe(f.ctx, "two", "tx.hash = 'FORGED'"))
	blocks := must.Get(f.client.Subscribe(f.ctx, "two", "tm.event = 'NewBlock'", made))
	_, err := f.client.Subscribe(f.ctx, "one", "tm.event='Tx'")
	wantError(t, err, "already subscribed")
	_, err = f.client.Subscribe(f.ctx, "one", "tm.event='Vote'")
	wantError(t, err, "Vote is not supported")
	must.Get(f.client.BroadcastTxAsync(f.ctx, fmt.Appendf(nil, "many %d", made)))
	for i := range uint32(made + 1) {
		select {
		case e := <-txs:
			tx := e.Data.(cmttypes.EventDataTx)
			if found := must.Get(f.client.Tx(f.ctx, cmttypes.Tx(tx.Tx).Hash(), false)); tx.Index != i || found.Index != i {
				t.Fatalf("event %d is of transaction %d, found at %d", i, tx.Index, found.Index)
			}
		case <-f.ctx.Done():
			t.Fatalf("only %d events came", i)
		}
	}
	if len(forged) > 0 || len(blocks) > int(f.client.node.Height()) {
		t.Error("a transaction's own events passed for the node's")
	}
	must.Do(f.client.UnsubscribeAll(f.ctx, "one"))
	wantError(t, f.client.Unsubscribe(f.ctx, "one", "tm.event = 'Tx'"), "subscription not found")
	must.Do(f.client.Unsubscribe(f.ctx, "two", "tm.event='NewBlock'"))
	must.Do(f.rpc.Close())
	_, err = f.client.Subscribe(f.ctx, "one", "tm.event='Tx'")
	wantError(t, err, "stopped")
}

func TestAQuerySeesTheStartOfALongValueAndItsSubscriberAll(t *testing.T) {
	f, value := newFixture(t), strings.Repeat("1", index.MaxValueSize)+"2"
	e := newEvent(cmttypes.EventTx, nil, []abcitypes.Event{{Type: "a", Attributes: []abcitypes.EventAttribute{{Key: "b", Value: value}}}})
	for text, want := range map[string]int{"a.b EXISTS": 1, "a.b > 5": 1, "a.b CONTAINS '2'": 0} {
		if matched := must.Get(f.client.feeds.match(f.ctx, e, []*subscription{{query: must.Get(parseQuery(text))}})); len(matched) != want {
			t.Errorf("%s matches %d times", text, len(matched))
		}
	}
	if e.attributes["a.b"][0] != value {
		t.Error("the event's own value is cut")
	}
}

func TestASubscriberThatFallsFarBehindIsTold(t *testing.T) {
	f := newFixture(t, func(o *genesis.Options, _ *node.Config) { o.Chain.EmptyBlockInterval = 0 })
	f.client.feeds.maxLag = 3
	n, cause := f.client.node, make(chan error, 1)
	must.Do(f.client.feeds.open().subscribe("tm.event = 'NewBlock'", sink{
		send: func(ctx context.Context, _ ctypes.ResultEvent) error { return n.WaitFor(ctx, n.Height()+5) },
		fail: func(err error) { cause <- err },
	}))
	select {
	case err := <-cause:
		wantError(t, err, "slow client")
	case <-f.ctx.Done():
		t.Error("it was not cancelled")
	}
}
