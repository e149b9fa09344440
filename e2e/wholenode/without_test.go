package wholenode

import (
	"fmt"
	"slices"

	"github.com/tombola-bft/tombola/internal/testkit/outsider"
)

// without takes adversaries, habits or kinds of trouble out of the plan, to show whether a
// failure needs them.
func (p *plan) without(names ...string) (*plan, error) {
	for _, name := range names {
		switch name {
		case "trouble":
			p.troubles = nil
		case "outsiders":
			p.outsiders = nil
		case "acts":
			for i := range p.outsiders {
				p.outsiders[i].kind = outsider.Silent
			}
		case "faulty":
			for _, id := range p.with(scripted, twinned, rogue) {
				p.nodes[id].role = absent
			}
			p.outsiders = slices.DeleteFunc(p.outsiders, func(o outsiderPlan) bool { return o.as != nil })
		case "junk":
			p.habits.Junk = 0
		case "split":
			p.habits.Split = 0
		case "trickle":
			p.habits.Trickle = 0
		case "slow-answers":
			p.habits.SlowAnswer = 0
		default:
			if !slices.Contains(troubleKinds, troubleKind(name)) && !slices.Contains(outsider.Kinds, outsider.Kind(name)) {
				return nil, fmt.Errorf("a plan has nothing called %q: docs/design/testing.md lists the names", name)
			}
			p.troubles = slices.DeleteFunc(p.troubles, func(t trouble) bool { return t.kind == troubleKind(name) })
			p.outsiders = slices.DeleteFunc(p.outsiders, func(o outsiderPlan) bool { return o.kind == outsider.Kind(name) })
		}
	}
	return p, nil
}
