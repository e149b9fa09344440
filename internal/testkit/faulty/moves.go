package faulty

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

const (
	maxJunk = 4
	// junkTries is how many values a key tries, to find one with which it wins a seat.
	junkTries = 32
)

// plan draws who hears from the script at a step, and when. What they hear is drawn when
// the time comes, from all that is known by then.
func (s *Script) plan(in *instance, at step) {
	move := fmt.Sprint(in.setup.Instance, at)
	s.cue(move)
	wait := s.wait()
	for part, audience := range s.audiences() {
		if s.chance(s.cfg.Habits.Withhold) {
			continue
		}
		time.AfterFunc(wait, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.cue(fmt.Sprint(move, " to ", part))
			s.speak(in, at, audience)
		})
		if s.chance(0.5) {
			wait = s.wait()
		}
	}
}

// wait is as often short as long, on a scale of logarithms. One that is not late still
// lets the honest nodes that act at about the same time show their hands.
func (s *Script) wait() time.Duration {
	step := float64(s.cfg.Genesis.Timing.Step)
	if s.tries(s.cfg.Habits.Rush) {
		return 0
	}
	if s.chance(s.cfg.Habits.Hoard) {
		return time.Duration(6 * step * math.Pow(20, s.rand.Float64()))
	}
	if s.chance(s.cfg.Habits.Late) {
		return s.lateness()
	}
	return time.Duration(step / 8 * s.rand.Float64())
}

func (s *Script) lateness() time.Duration {
	return time.Duration(6 * float64(s.cfg.Genesis.Timing.Step) * math.Pow(32, -s.rand.Float64()))
}

func (s *Script) speak(in *instance, at step, audience []*outlet) {
	junk := 0
	for junk < maxJunk && at.kind != consensus.Status && s.chance(s.cfg.Habits.Junk) {
		junk++
	}
	chosen := s.choose(in, at)
	for _, key := range s.keys {
		var frames []rawpeer.Frame
		for range junk {
			frames = append(frames, s.junk(in, key, at)...)
		}
		value := chosen
		if at.kind == consensus.Propose && in.draft != nil && (at.iteration == 1 || s.chance(0.7)) {
			value = s.build(in, key)
		}
		frames = append(frames, s.draw(in, key, at, value)...)
		for _, f := range frames {
			s.cfg.Logger.Debug("sending", "instance", f.Instance, "claim", f.Claim, "key", key.index, "to", audience,
				"junk", f.Claim.Value != value, "hidden block", f.HasBlock && in.blocks[f.Claim.Value] == nil)
		}
		send(frames, audience)
	}
	if at.kind != consensus.Propose && s.chance(s.cfg.Habits.Boast) {
		s.boast(in, at, chosen, audience)
	}
}

// boast asks for no more tickets, and invites requests that it will not meet.
func (s *Script) boast(in *instance, at step, value consensus.Value, audience []*outlet) {
	if at.kind != consensus.Status && s.chance(0.5) {
		value = s.junkValue(in)
	}
	f := rawpeer.Frame{Instance: in.setup.Instance, Claim: consensus.Claim{Kind: at.kind, Iteration: at.iteration, Value: value}, Complete: s.chance(0.7)}
	for i := range min(in.setup.Roster.Len(), rawpeer.MaxFrameTickets) {
		f.Have = append(f.Have, keys.Index(i))
	}
	s.cfg.Logger.Debug("boasting", "instance", f.Instance, "claim", f.Claim, "to", audience, "complete", f.Complete)
	send([]rawpeer.Frame{f}, audience)
}

// choose returns the value that most honest nodes have attempted at the step, or in
// dissent any that was proposed.
func (s *Script) choose(in *instance, at step) (leading consensus.Value) {
	if at.kind != consensus.Status && s.chance(s.cfg.Habits.Dissent) {
		if in.draft == nil {
			return s.junkValue(in)
		}
		if proposed := in.attempts[step{consensus.Propose, at.iteration}]; len(proposed) > 0 {
			return proposed[s.rand.IntN(len(proposed))]
		}
	}
	counts := map[consensus.Value]int{}
	for _, v := range in.attempts[at] {
		if counts[v]++; counts[v] > counts[leading] {
			leading = v
		}
	}
	return leading
}

func (s *Script) junkValue(in *instance) consensus.Value {
	if in.draft == nil {
		return consensus.BitValue(consensus.Bit(s.rand.IntN(2)))
	}
	var h consensus.Hash
	binary.BigEndian.PutUint64(h[:], s.rand.Uint64())
	return consensus.HashValue(h)
}

// junk returns a frame for a value that nobody wants, or none if the key wins no seat.
func (s *Script) junk(in *instance, key signer, at step) (frames []rawpeer.Frame) {
	for range junkTries {
		// Other draws do not change with the value, or have only two values to try.
		if frames = s.draw(in, key, at, s.junkValue(in)); frames != nil || in.draft == nil || at.kind == consensus.Propose {
			break
		}
	}
	return frames
}

// draw returns a frame with the key's ticket, or none if it loses the draw.
func (s *Script) draw(in *instance, key signer, at step, value consensus.Value) []rawpeer.Frame {
	c := consensus.Claim{Kind: at.kind, Iteration: at.iteration, Value: value}
	v, won := consensus.Drawer{Setup: in.setup, Self: key.index, Prover: key.prover}.Draw(c)
	if !won {
		return nil
	}
	f := rawpeer.Frame{Instance: in.setup.Instance, Claim: c, Tickets: []consensus.Ticket{v.Ticket()}}
	if s.tries(s.cfg.Habits.Rush) {
		f.Own, f.Direct = true, true
	}
	if at.kind == consensus.Propose && in.draft != nil {
		if f.HasBlock, f.Sketch = true, in.sketches[value]; f.Sketch == nil && len(in.blocks[value]) <= rawpeer.MaxInlineBlock {
			f.Block = in.blocks[value]
		}
		in.attempts[at] = append(in.attempts[at], value)
	}
	return []rawpeer.Frame{f}
}

// trickle sends everyone one ticket. The keys take turns, since a node counts only two
// values from each at a step. It goes on when the script has fallen silent.
func (s *Script) trickle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	in, signers := s.instances[s.latest], s.dust
	if len(signers) == 0 {
		signers = s.keys
	}
	if in == nil || in.iteration == 0 || len(signers) == 0 {
		return
	}
	kinds := []consensus.Kind{consensus.Vote, consensus.Commit}
	key, round := signers[in.trickled%len(signers)], in.trickled/len(signers)
	in.trickled++
	s.cue(fmt.Sprint("trickle ", s.latest, in.iteration, in.trickled))
	send(s.junk(in, key, step{kinds[round%len(kinds)], in.iteration}), s.outlets)
}

func send(frames []rawpeer.Frame, audience []*outlet) {
	for _, o := range audience {
		for _, f := range frames {
			o.send(f)
		}
	}
}
