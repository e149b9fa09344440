package sim_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// The paper's idea in one experiment: a ticket must name the value.
func ExampleRun() {
	corrupt, _ := eligibility.ParseShare("0.2")
	for _, kind := range []sim.Eligibility{sim.Round, sim.Value} {
		result, err := sim.Run(context.Background(), sim.Config{
			Protocol: eligibility.Sync, Nodes: 10_000, Corrupt: corrupt, Inputs: consensus.OneInputs,
			Eligibility: kind, Adversary: adversary.Flip.New, Trials: 10,
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: %d of %d trials failed\n", kind, result.Failed, result.Trials)
	}
	// Output:
	// round: 10 of 10 trials failed
	// value: 0 of 10 trials failed
}

// A heckler holds back every proposal of the first two iterations.
type heckler struct{}

func (heckler) Start(*sim.World) {}

func (heckler) Act(w *sim.World, heard []*sim.Message) {
	for _, m := range heard {
		if c := m.Claim(); c.Kind == consensus.Propose && c.Iteration <= 2 {
			w.Delay(m, w.Now()+100*sim.Delta)
		}
	}
}

func ExampleAdversary() {
	result, err := sim.Run(context.Background(), sim.Config{
		Protocol: eligibility.PartialSync, Nodes: 100,
		Adversary: func() sim.Adversary { return heckler{} },
	})
	if err != nil {
		log.Fatal(err)
	}
	trial := result.Outcomes[0]
	fmt.Println(trial.Verdict(), "in iteration", trial.Iterations)
	// Output: agreed in iteration 3
}
