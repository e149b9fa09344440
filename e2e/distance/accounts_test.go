package distance

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

const wrongNonce chain.Code = 1

type (
	account string
	nonce   int
)

// transfer is about as long as a signed one.
func transfer(from account, n nonce) []byte { return fmt.Appendf(nil, "%s %d %100s", from, n, "") }

func readTransfer(tx []byte) (account, nonce) {
	fields := strings.Fields(string(tx))
	n, _ := strconv.Atoi(fields[1]) // only transfer makes them
	return account(fields[0]), nonce(n)
}

// nonces has the next of each account.
type nonces map[account]nonce

func (next nonces) spend(txs [][]byte) []chain.Result {
	results := make([]chain.Result, len(txs))
	for i, tx := range txs {
		if from, n := readTransfer(tx); n == next[from] {
			next[from]++
		} else {
			results[i].Code = wrongNonce
		}
	}
	return results
}

// accounts is an application in which a transfer fails unless it has its account's next nonce.
type accounts struct {
	app
	// counting has it refuse a transfer unless all before it are applied or waiting.
	counting bool
	// reversing makes it a faulty proposer.
	reversing bool
	admitted  nonces

	mu      sync.Mutex // guards the rest
	applied nonces
	failed  int
}

func (a *accounts) Start(context.Context, *genesis.Genesis) (chain.State, error) {
	a.applied, a.admitted = nonces{}, nonces{}
	return chain.State{Recheck: a.counting}, nil
}

func (a *accounts) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]chain.Result, error) {
	if a.counting {
		return a.admitted.spend(txs), nil
	}
	return make([]chain.Result, len(txs)), nil
}

func (a *accounts) Build(_ context.Context, draft *chain.Block, _ int) ([][]byte, error) {
	txs := slices.Clone(draft.Txs)
	if a.reversing {
		slices.Reverse(txs)
	}
	return txs, nil
}

func (a *accounts) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	results := a.applied.spend(b.Txs)
	for _, r := range results {
		if r.Code != 0 {
			a.failed++
		}
	}
	a.admitted = maps.Clone(a.applied)
	return chain.Outcome{Results: results}, nil
}

// tally is how many of the account's transfers have succeeded, and how many of anyone's have failed.
func (a *accounts) tally(of account) (succeeded nonce, failed int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.applied[of], a.failed
}
