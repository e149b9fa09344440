package testnet_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/testnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// agree checks what every run must give: a decision at each honest host, which is the
// input if that was unanimous.
func agree(t *testing.T, network *testnet.Network, inputs consensus.Inputs) *testnet.Result {
	t.Helper()
	result, err := network.Agree(t.Context(), inputs)
	if err != nil {
		t.Fatalf("inputs %s: %v", inputs, err)
	}
	if !result.Agreement || result.Decided != result.Honest || result.Dropped > 0 {
		t.Errorf("inputs %s: %d of %d decided, and %d messages were dropped", inputs, result.Decided, result.Honest, result.Dropped)
	}
	unanimous := true
	for i, node := range result.Nodes[:result.Honest] {
		if unanimous = unanimous && node.Input == result.Nodes[0].Input; node.Value != result.Value {
			t.Errorf("inputs %s: node %d decided %s, not %s", inputs, i, node.Value, result.Value)
		}
	}
	if unanimous && result.Value != result.Nodes[0].Input {
		t.Errorf("every honest input was %s, and the output is %s", result.Nodes[0].Input, result.Value)
	}
	return result
}

func spokeTwice(result *testnet.Result) bool {
	for _, step := range result.Steps {
		seen := map[keys.Index]bool{}
		for _, ticket := range step.Speakers {
			if seen[ticket.Sender] {
				return true
			}
			seen[ticket.Sender] = true
		}
	}
	return false
}

func TestEachProtocolAtSmallSizes(t *testing.T) {
	everyInput := []consensus.Inputs{consensus.ZeroInputs, consensus.OneInputs, consensus.SplitInputs, consensus.RandomInputs}
	for _, protocol := range []eligibility.Protocol{eligibility.PhaseKing, eligibility.Sync, eligibility.PartialSync} {
		for _, nodes := range []int{1, 2, 4, 5, 6, 7} {
			for _, fault := range []testnet.Fault{"", testnet.Silent, testnet.Equivocate} {
				// phase-king always runs to its last iteration, and 20 bits halve them.
				cfg := testnet.Config{Protocol: protocol, Nodes: nodes, Security: 20, Fault: fault, Seed: uint64(nodes)}
				if fault != "" {
					if cfg.Faulty = int(eligibility.Everyone(protocol, keys.Stake(nodes), 0).Corrupt); cfg.Faulty == 0 {
						continue
					}
				}
				inputs := everyInput
				if protocol == eligibility.PhaseKing && nodes > 4 {
					inputs = everyInput[nodes%2+1:][:1]
				}
				t.Run(fmt.Sprintf("%s/%d/%d %s", protocol, nodes, cfg.Faulty, fault), func(t *testing.T) {
					t.Parallel()
					network := start(t, cfg)
					for _, in := range inputs {
						if result := agree(t, network, in); spokeTwice(result) != (fault == testnet.Equivocate) {
							t.Errorf("a node spoke twice in a step: %t", spokeTwice(result))
						}
					}
				})
			}
		}
	}
}

func TestSampledCommittee(t *testing.T) {
	for _, protocol := range []eligibility.Protocol{eligibility.Sync, eligibility.PartialSync} {
		t.Run(string(protocol), func(t *testing.T) {
			network := start(t, testnet.Config{Protocol: protocol, Nodes: 50, Corrupt: share(t, "0.1"), Security: 20, Faulty: 5, Fault: testnet.Equivocate})
			result := agree(t, network, consensus.SplitInputs)
			if !network.Committee().Sampled() || result.Multicasts >= result.MulticastsIfEveryone {
				t.Errorf("%+v made %d multicasts of %d", result.Committee, result.Multicasts, result.MulticastsIfEveryone)
			}
			if result.TicketsPerNode < float64(result.Committee.Quorum) || result.BytesPerNode < 80*result.TicketsPerNode {
				t.Errorf("a node received %.0f tickets in %.0f bytes", result.TicketsPerNode, result.BytesPerNode)
			}
		})
	}
}

func TestPairingLottery(t *testing.T) {
	agree(t, start(t, testnet.Config{Nodes: 4, Lottery: eligibility.Pairing()}), consensus.SplitInputs)
}

func TestBroadcast(t *testing.T) {
	for _, fault := range []testnet.Fault{testnet.Silent, testnet.Equivocate} {
		for sender, outputs := range map[keys.Index][2]consensus.Bit{0: {0, 1}, 1: {1, 1}, 4: {0, 0}} {
			network := start(t, testnet.Config{Nodes: 5, Broadcast: true, Sender: sender, Faulty: 2, Fault: fault})
			for i, inputs := range []consensus.Inputs{consensus.SplitInputs, consensus.OneInputs} {
				result, err := network.Agree(t.Context(), inputs)
				if err != nil || result.Value != consensus.BitValue(outputs[i]) {
					t.Errorf("sender %d, with nodes 3 and 4 %s and inputs %s: %v, %v", sender, fault, inputs, result.Value, err)
				}
			}
		}
	}
}

func TestWallClock(t *testing.T) {
	const step = 100 * time.Millisecond
	result := agree(t, start(t, testnet.Config{Nodes: 4, Step: step}), consensus.SplitInputs)
	if result.Step != step || result.Elapsed < step/2 {
		t.Errorf("it took %s on a step of %s", result.Elapsed, result.Step)
	}
}

func TestTooManySilentNodes(t *testing.T) {
	for _, c := range []struct {
		protocol eligibility.Protocol
		faulty   int
		cause    string
	}{
		{eligibility.PartialSync, 2, "gave up"}, {eligibility.PartialSync, 3, "nobody will send"}, {eligibility.Sync, 3, "gave up"},
	} {
		result, err := testnet.Run(t.Context(), testnet.Config{Protocol: c.protocol, Nodes: 4, Faulty: c.faulty, Inputs: consensus.OneInputs})
		if !errors.Is(err, testnet.ErrUndecided) || !strings.Contains(err.Error(), c.cause) {
			t.Fatalf("%+v: %v", c, err)
		}
		if first := result.Steps[0]; result.Agreement || result.Decided > 0 || len(first.Speakers) != 4-c.faulty {
			t.Errorf("%+v: %+v", c, result)
		}
	}
}

func TestCancelling(t *testing.T) {
	for _, stage := range []testnet.Stage{testnet.Connecting, testnet.Agreeing} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := testnet.Run(ctx, testnet.Config{Nodes: 4, Step: time.Hour, Progress: func(p testnet.Progress) {
			if p.Stage == stage {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled while %s: %v", stage, err)
		}
	}
}
