package testnet_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

func TestChain(t *testing.T) {
	for _, c := range []struct {
		nodes, faulty int
		fault         testnet.Fault
	}{{1, 0, ""}, {2, 0, ""}, {4, 1, testnet.Silent}, {7, 2, testnet.Equivocate}} {
		network := start(t, testnet.Config{Protocol: eligibility.Chain, Nodes: c.nodes, Faulty: c.faulty, Fault: c.fault})
		result, err := network.MakeBlocks(t.Context(), 3)
		if err != nil || !result.Agreement || result.Blocks != 3 || result.Steps[len(result.Steps)-1].Instance != 3 {
			t.Fatalf("%+v: %v, %+v", c, err, result)
		}
		proof, err := network.Chain(0).Proof(3)
		if err != nil || proof.Verify(network.Genesis()) != nil || consensus.HashValue(proof.Header.Hash()) != result.Value {
			t.Errorf("%+v: block 3 is not %s, or has no proof: %v", c, result.Value, err)
		}
		if reported := len(network.Chain(0).Evidence()) > 0; reported != (c.fault == testnet.Equivocate) {
			t.Errorf("%+v: evidence: %t", c, reported)
		}

		if _, err := network.Chain(0).Submit(t.Context(), []byte("colour=red")); err != nil {
			t.Fatal(err)
		}
		if _, err := network.MakeBlocks(t.Context(), 1); err != nil {
			t.Fatal(err)
		}
		last := network.Chain(keys.Index(result.Honest - 1))
		if answer, err := last.Query(t.Context(), chain.Query{Data: []byte("colour")}); err != nil || string(answer.Value) != "red" {
			t.Errorf("%+v: %+v, %v", c, answer, err)
		}
	}
}

type brokenApp struct{ chain.Base }

func (brokenApp) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{}, nil
}

func (brokenApp) Apply(context.Context, *chain.Block) (chain.Outcome, error) {
	return chain.Outcome{}, errors.New("out of order")
}

func TestChainThatCannotGoOn(t *testing.T) {
	for cause, cfg := range map[string]testnet.Config{
		"out of order": {Application: func(keys.Index) chain.Application { return brokenApp{} }},
		"no block in":  {Faulty: 3, Step: 10 * time.Millisecond},
	} {
		cfg.Protocol, cfg.Nodes = eligibility.Chain, 4
		if result, err := testnet.Run(t.Context(), cfg); !errors.Is(err, testnet.ErrUndecided) || !strings.Contains(err.Error(), cause) || result.Blocks > 0 {
			t.Errorf("%v does not name %q", err, cause)
		}
	}
}
