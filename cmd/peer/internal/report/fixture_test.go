package report

import (
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/browsertest"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/testnet"
)

const markup = `</pre></title><img src=x onerror=alert(1)><i>&amp;"'</i>`

// realRun runs real hosts. A run that fails is as good as any.
func realRun(t *testing.T, cfg testnet.Config) Testnet {
	t.Helper()
	network := must.Get(testnet.Start(t.Context(), cfg))
	defer func() { _ = network.Close() }()
	result, err := network.Run(t.Context())
	if result == nil {
		t.Fatal(err)
	}
	return Testnet{Result: result, Failure: err, Bound: "2^-40", Command: "peer testnet"}
}

// madeUpRun has the shape of a run too large for a test: each step has about committee
// speakers, and the last twentieth of the nodes equivocate.
func madeUpRun(nodes, committee, steps int) Testnet {
	coins := rand.New(rand.NewPCG(1, 2))
	r := &testnet.Result{
		Committee: eligibility.Committee{
			Protocol: eligibility.PartialSync, Nodes: keys.Stake(nodes), Corrupt: keys.Stake(nodes / 10),
			Size: eligibility.Seats(committee), Quorum: eligibility.Seats(committee * 2 / 5),
		},
		Honest: nodes - nodes/20, Decided: nodes - nodes/20, Agreement: true, Value: consensus.BitValue(1),
		Elapsed: time.Duration(steps+1) * time.Second, BytesPerNode: 60_000,
	}
	for i := range nodes {
		node := testnet.Node{Value: r.Value, DecidedAt: r.Elapsed - time.Duration(coins.Int64N(1e9)), Bytes: 40_000 + coins.Uint64N(40_000)}
		if i >= r.Honest {
			node.Fault = testnet.Equivocate
		}
		r.Nodes = append(r.Nodes, node)
	}
	for i := range steps {
		step := testnet.Step{Instance: 1, Iteration: consensus.Iteration(i/2 + 1), Kind: consensus.Vote + consensus.Kind(i%2), Needed: r.Committee.Quorum}
		for j, sender := range coins.Perm(nodes)[:committee] {
			ticket := testnet.Ticket{
				Sender: keys.Index(sender), Value: consensus.BitValue(consensus.Bit(coins.IntN(4))), Seats: 1,
				At: time.Duration(i)*time.Second + time.Duration(j)*time.Second/time.Duration(2*committee),
			}
			step.Speakers = append(step.Speakers, ticket)
			ticket.At += 300 * time.Millisecond
			step.Arrivals = append(step.Arrivals, ticket)
		}
		r.Steps, r.Multicasts, r.MulticastsIfEveryone = append(r.Steps, step), r.Multicasts+committee, r.MulticastsIfEveryone+nodes
	}
	return Testnet{Result: r, Bound: "2^-40", Command: "peer testnet"}
}

func simulate(t *testing.T, cfg sim.Config, sizes ...int) Sim {
	page := Sim{Setting: string(cfg.Protocol), Command: "peer sim"}
	for _, cfg.Nodes = range sizes {
		page.Runs = append(page.Runs, SimRun{Result: must.Get(sim.Run(t.Context(), cfg))})
	}
	return page
}

func open(t *testing.T, tab *browsertest.Tab, page Page) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	if err := must.Get(NewFile(path)).Write(page); err != nil {
		t.Fatal(err)
	}
	tab.Open(t, "file:///"+strings.TrimPrefix(filepath.ToSlash(path), "/"))
}
