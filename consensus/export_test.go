package consensus

import (
	"testing"
	"time"

	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// Rules are those of psync, perhaps with one broken.
type Rules = psyncRules

// SoundRules have none broken.
var SoundRules = psyncRules{step: realStep}

// BrokenRules are the five that the search catches.
var BrokenRules = brokenRules

// Step takes one step by the rules.
func (r psyncRules) Step(m Machine, now time.Duration, held *Tally, journal []Record) []Action {
	return r.step(m.(*partialSync), now, held, journal)
}

// Restored follows each restart.
func (r psyncRules) Restored(m Machine) {
	if r.restored != nil {
		r.restored(m.(*partialSync))
	}
}

// FourWhoAlwaysWin is a setup of psync in which [Granted] makes any ticket.
func FourWhoAlwaysWin(t testing.TB) *Setup {
	return everyone(t, eligibility.PartialSync, 4, riggedLottery())
}

// Granted is a ticket of that setup.
func Granted(c Claim, sender keys.Index) Verified { return granted(c, sender) }
