package consensus

import "time"

// learnedIterations is in how many a node keeps to the waits that it has learned. Each node has
// its own, and only the genesis's are sure to fit together. So waits that were learned wrong,
// or were made so, cost these few iterations at most.
const learnedIterations Iteration = 3

// waits returns those of the present iteration.
func (m *partialSync) waits() (gather, window, step time.Duration) {
	t, r := m.setup.Timing, m.iteration
	step, window = t.grown(t.Step, r), t.grown(t.window(), r)
	gather = step
	if m.learns() && r <= learnedIterations {
		step, window = m.learned.Step, m.learned.window()
		if r == learnedIterations {
			step, window = t.capped(4*step), t.capped(4*window)
		}
		// The window must also cover the difference between two nodes' gathering.
		if gather = window; r > 1 && !m.nothingToGather {
			window *= 2
		}
	}
	if r == 1 || m.nothingToGather && r <= learnedIterations {
		gather = 0
	}
	return gather, window, step
}

func (m *partialSync) learns() bool { return m.learned.Step > 0 }

// ends is the time at which a stage is over.
func (m *partialSync) ends(s stage) time.Duration {
	gather, window, step := m.waits()
	lengths := [...]time.Duration{gather, window, step, step, 2 * step}
	if !m.patient {
		lengths[seeking], lengths[hurrying] = 0, 3*step
	}
	end := m.entered
	for _, d := range lengths[:s+1] {
		end += d
	}
	return end
}

// giveUp asks for the next iteration before the time-out, if nobody has proposed or the
// votes are split for good. The node goes on voting until it gets there, in case it is only early.
func (m *partialSync) giveUp(held *Tally) []Action {
	empty := m.stage >= voting && len(held.Proposals(m.iteration)) == 0 && held.Best().Iteration < m.iteration
	if !m.learns() || m.iteration == lastIteration || !empty && !held.Split(m.iteration) {
		return nil
	}
	return m.announce(m.iteration+1, held)
}

func (m *partialSync) Deadline() (time.Duration, bool) {
	switch {
	case m.decided || m.iteration == 0 || m.stage == timedOut:
		return 0, false
	case len(m.line) > 0:
		return m.turnEnds, true
	case m.stage >= voting && (m.attempted.has(Vote) || !m.setup.OnBlocks()):
		return m.ends(hurrying), true
	}
	return m.ends(m.stage), true
}
