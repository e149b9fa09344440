// Package faulty plays faulty validators in tests: a [Script] that holds their keys, and
// twins that run one key twice.
//
// The script knows no attack. It is told what every honest node attempts, at the moment of
// the attempt, and draws at random what to say to whom, and when.
package faulty

import (
	"math/rand/v2"
	"time"
)

// Habits are the chances from which a script draws its moves. With the zero value it
// speaks once at each step, for what most honest nodes say, and relays nothing.
type Habits struct {
	// Quit is the chance, at each iteration after the first, that it falls silent for the
	// rest of the instance.
	Quit float64
	// Split is the chance that it parts the nodes in two, and draws for each part anew.
	Split float64
	// Withhold is the chance that a part gets nothing.
	Withhold float64
	// Junk is the chance of each further ticket for a value that nobody wants, ahead of
	// the real one. Dissent is the chance that the real one is not for the leading value.
	Junk, Dissent float64
	// Late is the chance that it waits, for up to six steps.
	Late float64
	// Hoard is the chance that it waits far longer, to speak of an iteration that is long over.
	Hoard float64
	// Boast is the chance that it claims a certificate, and offers its tickets, without having them.
	Boast float64
	// HideBlock is the chance that a proposed block is promised and never delivered.
	HideBlock float64
	// Misdate is the chance that a block's time is off, by up to two minutes.
	Misdate float64
	// SlowAnswer is the chance that an answer is promised, and then comes byte by
	// byte. A block that it does deliver comes in pieces, over as long as it waits when late.
	SlowAnswer float64
	// Trickle is the pause between valid tickets that are of no use, or 0 for none.
	Trickle time.Duration

	// These are for nodes of a later release.

	// Announce is the chance that it shows its candidacies. It may then stay silent or come late.
	Announce float64
	// Prompt is the chance that it proposes as a height begins, and not after an honest node.
	Prompt float64
	// FalseSketch is the chance that a block comes as a sketch of transactions that nobody has.
	FalseSketch float64
	// Rush is the chance that it speaks with no wait at all, to shrink the learned waits, and
	// claims to need no relaying. Late stretches them.
	Rush float64
	// Envelopes is the chance that a block has some, which are as often as not against the rules.
	// A few such blocks also carry parameters that no application gave.
	Envelopes float64
}

// DrawHabits leaves each habit out of a good part of the scripts. Moves get in each
// other's way, so a few that are made often reach more states than all made seldom.
func DrawHabits(r *rand.Rand) Habits {
	among := func(chances ...float64) float64 { return chances[r.IntN(len(chances))] }
	h := Habits{
		Quit: among(0, 0.5, 1), Split: among(0, 0.5, 1, 1), Withhold: among(0, 0, 0.2, 0.6),
		Junk: among(0, 0.3, 0.6, 0.6), Dissent: among(0, 0, 0.3), Late: among(0, 0, 0.3, 0.8),
		HideBlock: among(0, 0, 0.3, 1), Misdate: among(0, 0, 0.3), SlowAnswer: among(0, 0.5, 1),
		Hoard: among(0, 0, 0, 0.4), Boast: among(0, 0, 0.5, 1),
	}
	if r.IntN(3) > 0 {
		h.Trickle = time.Duration(80+r.IntN(240)) * time.Millisecond
	}
	h.Announce, h.Prompt, h.FalseSketch, h.Rush = among(0, 0.5, 1, 1), among(0, 0.5, 1), among(0, 0.5, 1), among(0, 0, 0.5, 1)
	h.Envelopes = among(0, 0, 0.5, 1)
	return h
}
