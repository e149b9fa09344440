package apptest

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"sync"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// outcomes holds the first that any node gave for each height.
type outcomes struct {
	mu    sync.Mutex // guards first
	first map[consensus.Instance]outcome
}

type outcome struct {
	node           int
	state, results string // hashes, in hexadecimal
}

// compare returns an error if the outcome is not the first. One with no results is that of a Start.
func (o *outcomes) compare(height consensus.Instance, got outcome) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	first, known := o.first[height]
	what, ours, theirs := "state", got.state, first.state
	if ours == theirs && got.results != "" {
		what, ours, theirs = "results and validator changes", got.results, first.results
	}
	switch {
	case !known && o.first == nil:
		o.first = map[consensus.Instance]outcome{height: got}
	case !known:
		o.first[height] = got
	case ours != theirs:
		return fmt.Errorf("the application is not deterministic: at height %d the hash of its %s is %s on node %d, and was %s on node %d",
			height, what, cmp.Or(ours, "empty"), got.node, cmp.Or(theirs, "empty"), first.node)
	}
	return nil
}

// observed is an application whose outcomes are compared.
type observed struct {
	chain.Application
	member *member
}

func (o observed) report(height consensus.Instance, state []byte, results string) error {
	net := o.member.net
	err := net.outcomes.compare(height, outcome{o.member.index, hex.EncodeToString(state), results})
	if err != nil {
		net.fail(err)
	}
	return err
}

func (o observed) Start(ctx context.Context, g *genesis.Genesis) (chain.State, error) {
	state, err := o.Application.Start(ctx, g)
	if err != nil {
		return state, err
	}
	return state, o.report(state.Height, state.Hash, "")
}

func (o observed) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	out, err := o.Application.Apply(ctx, b)
	if err != nil {
		return out, err
	}
	summary, err := ledger.Summarize(b, out)
	if err != nil {
		return out, err
	}
	return out, o.report(b.Height, out.Hash, summary.ResultsHash.String())
}
