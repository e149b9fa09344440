package adversary_test

import (
	"context"
	"fmt"
	"log"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/sim"
	"github.com/tombola-bft/tombola/sim/adversary"
)

// That each attack wins where it can, and loses where it must, is tested in package sim.

func Example() {
	for _, faulty := range []int{3, 4} {
		result, err := sim.Run(context.Background(), sim.Config{
			Protocol: eligibility.Chain, Nodes: 10, Budget: faulty, Adversary: adversary.Equivocate.New,
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d of 10 corrupt: %s\n", faulty, result.Outcomes[0].Verdict())
	}
	// Output:
	// 3 of 10 corrupt: agreed
	// 4 of 10 corrupt: consistency violated
}

// With no budget, or all nodes but one, an attack must still keep to the model.
func TestEveryAttackPlaysEverywhere(t *testing.T) {
	none, _ := eligibility.ParseShare("0")
	for _, protocol := range eligibility.Protocols() {
		for _, name := range adversary.Names() {
			for _, budget := range []int{0, 4} {
				c := sim.Config{Protocol: protocol, Nodes: 5, Corrupt: none, Eligibility: sim.Everyone, Budget: budget, Security: 8, Adversary: name.New}
				r, err := sim.Run(t.Context(), c)
				if err != nil || r.Outcomes[0].Corruptions > budget || budget == 0 && r.Failed > 0 {
					t.Errorf("%s, %s, budget %d: %v, %+v", protocol, name, budget, err, r)
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(" Flip\r\n")
	f.Add("flop")
	f.Fuzz(func(t *testing.T, text string) {
		name, err := adversary.Parse(text)
		known := slices.Contains(adversary.Names(), adversary.Name(strings.ToLower(strings.TrimSpace(text))))
		if known != (err == nil) || known && name.New() == nil {
			t.Errorf("%q gave %q, %v", text, name, err)
		}
	})
}
