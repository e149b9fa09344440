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

// New returns the adversary for one trial, so Flip.New suits sim.Config.Adversary.
// It panics on a name that is not one of [Names]; pass outside text through [Parse].
func (n Name) New() sim.Adversary {
	switch n {
	case None:
		return idle{}
	case Silent:
		return silent{}
	case Equivocate:
		return byTiming(&equivocate{}, &fork{tries: 2})
	case Grind:
		return byTiming(&equivocate{}, &fork{tries: grindTries})
	case Flip:
		return &flip{}
	case Withhold:
		return byTiming(&withhold{}, &trap{})
	case Partition:
		return &partition{}
	case Restart:
		return byTiming(&crash{}, &trap{crashes: true})
	case Erase:
		return &erase{}
	case Impersonate:
		return &impersonate{}
	}
	panic(fmt.Sprintf("adversary: no attack is named %q", string(n)))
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
