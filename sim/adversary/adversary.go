package adversary

import (
	"fmt"
	"strings"

	"github.com/tombola-bft/tombola/sim"
)

// A Name names an attack.
type Name string

// The attacks.
const (
	// None corrupts nobody.
	None Name = "none"
	// Silent corrupts all that it may, and says nothing.
	Silent Name = "silent"
	// Equivocate tells each side of the network a different value.
	Equivocate Name = "equivocate"
	// Flip corrupts whoever speaks, and sends the opposite.
	Flip Name = "flip"
	// Withhold completes certificates in private, and reveals them late, to some.
	Withhold Name = "withhold"
	// Partition splits the network, backs both sides, and lets it heal.
	Partition Name = "partition"
	// Restart crashes honest nodes after they speak, and tempts them to speak again.
	Restart Name = "restart"
	// Grind equivocates on the two of 4,096 blocks that elect the most corrupt nodes.
	// Where there are no blocks to choose among, it is Equivocate.
	Grind Name = "grind"
	// Erase corrupts speakers and removes what they said.
	Erase Name = "erase"
	// Impersonate shows one node a made-up world that decided the other way.
	Impersonate Name = "impersonate"
)

// Names lists the attacks.
func Names() []Name {
	return []Name{None, Silent, Equivocate, Flip, Withhold, Partition, Restart, Grind, Erase, Impersonate}
}

// Parse reads an attack's name, in either case.
func Parse(text string) (Name, error) {
	name := Name(strings.ToLower(strings.TrimSpace(text)))
	var names []string
	for _, known := range Names() {
		if known == name {
			return name, nil
		}
		names = append(names, string(known))
	}
	return "", fmt.Errorf("unknown adversary %.40q: use one of %s", text, strings.Join(names, ", "))
}

// Named returns the attack as sim.Config.Adversary wants it. The name must be one of [Names].
func Named(name Name) func() sim.Adversary {
	return map[Name]func() sim.Adversary{
		None:        func() sim.Adversary { return idle{} },
		Silent:      func() sim.Adversary { return silent{} },
		Equivocate:  func() sim.Adversary { return byTiming(&equivocate{}, &fork{tries: 2}) },
		Grind:       func() sim.Adversary { return byTiming(&equivocate{}, &fork{tries: grindTries}) },
		Flip:        func() sim.Adversary { return &flip{} },
		Withhold:    func() sim.Adversary { return byTiming(&withhold{}, &trap{}) },
		Partition:   func() sim.Adversary { return &partition{} },
		Restart:     func() sim.Adversary { return byTiming(&crash{}, &trap{crashes: true}) },
		Erase:       func() sim.Adversary { return &erase{} },
		Impersonate: func() sim.Adversary { return &impersonate{} },
	}[name]
}

type idle struct{}

func (idle) Start(*sim.World)               {}
func (idle) Act(*sim.World, []*sim.Message) {}

type silent struct{ idle }

func (silent) Start(w *sim.World) { corruptAtRandom(w, w.Budget()) }

// twoWays is an attack that plays differently where it may delay messages.
type twoWays struct {
	sim.Adversary
	delaying sim.Adversary
}

func byTiming(synchronous, delaying sim.Adversary) sim.Adversary {
	return &twoWays{synchronous, delaying}
}

func (a *twoWays) Start(w *sim.World) {
	if !w.Setup().Synchronous() {
		a.Adversary = a.delaying
	}
	a.Adversary.Start(w)
}
