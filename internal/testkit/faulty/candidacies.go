package faulty

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// Effects count what has come of the habits for a later release.
type Effects struct{ Announcements, PromptHeights, SketchesRead, Envelopes int }

// Plus adds them.
func (e Effects) Plus(f Effects) Effects {
	return Effects{e.Announcements + f.Announcements, e.PromptHeights + f.PromptHeights, e.SketchesRead + f.SketchesRead, e.Envelopes + f.Envelopes}
}

// Effects are those so far.
func (s *Script) Effects() Effects {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.effects
}

// tries draws for a habit that only a later release can meet, and draws nothing otherwise.
func (s *Script) tries(habit float64) bool { return s.announced > 0 && s.chance(habit) }

// overhear learns a height's seed from the first candidacy for it, and may add the script's own.
func (s *Script) overhear(_ peer.ID, f rawpeer.Frame) {
	seed, ok := f.Claim.Value.Hash()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(f.Sketch) > 0 && f.Claim != s.belied {
		s.belie(f)
	}
	if !f.Candidacies || !ok || f.Instance <= s.announced {
		return
	}
	s.announced, s.seed = f.Instance, seed
	defer s.proposePromptly()
	s.cue(fmt.Sprint("announce ", f.Instance))
	setup := s.cfg.Genesis.Setup(f.Instance)
	setup.Seed, f.Tickets = seed, nil
	for _, key := range s.keys {
		if v, won := (consensus.Drawer{Setup: setup, Self: key.index, Prover: key.prover}).Draw(f.Claim); won && s.chance(s.cfg.Habits.Announce) {
			f.Tickets = append(f.Tickets, consensus.Ticket{Sender: key.index, Proof: v.Ticket().Proof[:setup.Lottery.ProofSize()]})
		}
	}
	if len(f.Tickets) == 0 {
		return
	}
	for _, audience := range s.audiences() {
		if !s.chance(s.cfg.Habits.Withhold) {
			wait := time.Duration(0)
			if s.chance(s.cfg.Habits.Late) {
				wait = s.lateness() / 8
			}
			s.effects.Announcements++
			s.cfg.Logger.Debug("announcing", "instance", f.Instance, "keys", len(f.Tickets), "to", audience, "after", wait)
			time.AfterFunc(wait, func() { send([]rawpeer.Frame{f}, audience) })
		}
	}
}

// belie passes on an honest proposal with its sketch's last transaction changed.
func (s *Script) belie(f rawpeer.Frame) {
	s.belied = f.Claim
	if s.cue(fmt.Sprint("belie ", f.Instance, f.Claim.Iteration)); s.tries(s.cfg.Habits.FalseSketch) {
		f.Sketch = slices.Clone(f.Sketch)
		f.Sketch[len(f.Sketch)-1]++
		send([]rawpeer.Frame{f}, s.outlets)
	}
}

// SawOutcome tells of the header that the next block must have, but for its author and
// seed. Honest nodes build none while they wait for a candidate of the script's.
func (s *Script) SawOutcome(next chain.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if next.Height > s.next.Height {
		s.next = next
		s.proposePromptly()
	}
}

func (s *Script) proposePromptly() {
	draft := s.next
	if s.cue(fmt.Sprint("prompt ", draft.Height)); draft.Height != s.announced || s.instances[draft.Height] != nil || !s.tries(s.cfg.Habits.Prompt) {
		return
	}
	s.effects.PromptHeights++
	in := s.open(draft.Height)
	draft.Seed, in.draft, in.setup.Seed = s.seed, &draft, s.seed
	s.plan(in, step{consensus.Propose, 1})
}
