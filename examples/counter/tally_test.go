package main

import (
	"context"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/apptest"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

// The manual quotes this file, for package merkle and package client.

// A tally counts how often each word was sent.
type tally struct {
	chain.Base
	store *merkle.Store
}

func openTally(dir string) (chain.Application, error) {
	store, err := merkle.Open(dir)
	return &tally{store: store}, err
}

func (t *tally) Start(context.Context, *genesis.Genesis) (chain.State, error) {
	return chain.State{Height: t.store.Height(), Hash: t.store.Hash(), ConcurrentQueries: 8}, nil
}

func (t *tally) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	results := make([]chain.Result, len(b.Txs))
	for i, word := range b.Txs {
		if len(word) > merkle.MaxKeySize {
			results[i] = chain.Result{Code: 1, Log: "the word is too long"}
			continue
		}
		count, _ := strconv.Atoi(string(t.store.Get(word))) // 0 if it is not set
		t.store.Set(word, []byte(strconv.Itoa(count+1)))
		results[i].Events = []chain.Event{chain.NewEvent("counted", "word", string(word))}
	}
	hash, err := t.store.Seal(b.Height)
	return chain.Outcome{Hash: hash, Results: results}, err
}

func (t *tally) Commit(context.Context) error { return t.store.Commit() }
func (t *tally) Close() error                 { return t.store.Close() }

func (t *tally) Query(_ context.Context, q chain.Query) (chain.Answer, error) {
	return t.store.Answer(q)
}

func TestTally(t *testing.T) {
	apptest.Run(t, apptest.Options{New: openTally}, func(t *testing.T, net *apptest.Network) {
		net.Submit([]byte("plum"))
		net.Restart(0)
		net.Submit([]byte("plum"))
		if receipt := net.Submit(make([]byte, merkle.MaxKeySize+1)); receipt.Code == 0 {
			t.Error("a word that is too long was counted")
		}
		if got := net.Query(chain.Query{Data: []byte("plum")}); string(got.Value) != "2" {
			t.Errorf("the count is %q", got.Value)
		}
	})
}

// countTwice sends a word twice, and reads its count without trusting the peer.
func countTwice(ctx context.Context, address string, g *genesis.Genesis, word []byte) (string, error) {
	peer, err := client.New(address, "") // a token is needed beyond loopback
	if err != nil {
		return "", err
	}
	actions := []chain.Action{chain.Again(word), chain.Again(word)}
	if _, err := peer.SubmitBatch(ctx, actions, time.Minute); err != nil {
		return "", err
	}
	verified, err := peer.Verified(g, client.VerifyOptions{})
	if err != nil {
		return "", err
	}
	answer, err := verified.Query(ctx, chain.Query{Data: word})
	return string(answer.Value), err
}

func TestCountTwice(t *testing.T) {
	secret := keys.Generate()
	g := must.Get(genesis.New(genesis.Options{
		Validators: genesis.ValidatorsOf(nil, secret), Chain: genesis.Chain{BlockInterval: 20 * time.Millisecond},
	}))
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	n := must.Get(node.Start(ctx, node.Config{Genesis: g, Key: secret, DataDir: t.TempDir(), App: &tally{store: merkle.New()}}))
	defer func() { _ = n.Close() }()
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	var serving sync.WaitGroup
	serving.Go(func() { _ = daemon.Serve(ctx, listener, n, daemon.APIOptions{}) })
	if count, err := countTwice(ctx, listener.Addr().String(), g, []byte("plum")); count != "2" || err != nil {
		t.Errorf("the count is %q: %v", count, err)
	}
	stop()
	serving.Wait()
}
