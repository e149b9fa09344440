package consensus

import (
	"slices"
	"time"
)

// lineUp gives the first iteration to the candidates, in place of the window. One that is
// heard of later is not waited for, as the others may have proposed without knowing of it.
func (m *partialSync) lineUp(held *Tally) {
	if m.iteration == 1 && !m.linedUp && m.stage <= proposing && !m.attempted.has(Vote) && len(held.candidates) > 0 {
		m.line, m.linedUp = held.candidates, true
	}
}

// takeTurns is rules 2 and 3 while candidates are in line. The first proposes at once, and has
// a window for its ticket and a step more for its block. If all are passed over, the
// iteration starts again as one with no candidates.
func (m *partialSync) takeTurns(now time.Duration, held *Tally) (actions []Action) {
	_, window, step := m.waits()
	for ; len(m.line) > 0; m.line, m.entered = m.line[1:], now {
		first, wait := m.line[0], window
		if first.Sender() == m.self && m.attempted.add(Propose) {
			best := held.proposable(1)
			actions = append(actions, attempt(Propose, 1, best.Value, best)...)
		}
		for _, p := range held.Proposals(1) {
			value, cert := p.claim.Value, held.Highest(p.claim.Value)
			if p.rank > first.rank || !held.Announced(p) || !m.acceptable(value, cert) {
				continue
			}
			switch verdict, ok := held.blocks[value]; {
			case !ok:
				if fetch := Action(Fetch{value}); !slices.Contains(actions, fetch) {
					actions = append(actions, fetch)
				}
				if p.Sender() == first.Sender() {
					wait = window + step
				}
			case !refuses(verdict, p, cert):
				m.line, m.stage = nil, hurrying
				m.attempted.add(Propose)
				m.attempted.add(Vote)
				return append(actions, attempt(Vote, 1, value, p.claim)...)
			case p.Sender() == first.Sender() && wait == window:
				wait = 0
			}
		}
		if m.turnEnds = m.entered + wait; now < m.turnEnds {
			break
		}
	}
	return actions
}
