package node

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// An instance has stalled after this many steps, which covers a failed iteration
	// and a good one, but never in less than minStall.
	stallSteps = 16
	minStall   = 2 * time.Second
	// A chain may be this many blocks behind its peers and still be ready.
	allowedLag = 2
	// skewWarning is well above the time that a message takes.
	skewWarning = 2 * time.Second
	// lateWarning is how long late tickets are reported for.
	lateWarning = 10 * time.Minute

	healthPause = time.Second
)

// health is what readiness must remember from one moment to the next.
type health struct {
	mu sync.Mutex // guards the rest
	// quorate is the last time at which the node had peers enough for a quorum.
	quorate time.Time
	late    time.Time // when a ticket last missed its round
}

func (h *health) sawLate() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.late = time.Now()
}

// setReadiness fills in the verdicts of a status that is otherwise complete.
func (n *Node) setReadiness(s *Status, validators *keys.Roster) {
	s.Warnings = append(s.Warnings, n.warnings(s)...)
	if s.Reason = n.notReadyReason(s, validators); s.Reason == "" {
		s.Ready = true
	}
	// A stranger can bring this about, so it is told only where it may explain something.
	if refusal := n.network.Refusal(); refusal != "" && (!s.Ready || s.Peers == 0) && !strings.Contains(s.Reason, refusal) {
		s.Warnings = append(s.Warnings, refusal)
	}
	if s.Ready {
		return
	}
	if s.LastDecision.IsZero() {
		s.Reason += fmt.Sprintf("; no decision since the node started %s ago", age(n.started))
	} else {
		s.Reason += fmt.Sprintf("; the last decision was %s ago", age(s.LastDecision))
	}
}

func age(t time.Time) time.Duration { return time.Since(t).Round(time.Second) }

// notReadyReason is the gravest reason not to be ready, or "".
func (n *Node) notReadyReason(s *Status, validators *keys.Roster) string {
	if err := n.stopped(); err != nil {
		return err.Error()
	}
	lost := n.lostQuorum(s)
	switch {
	case s.VotingReason == chain.ErrHaltHeight.Error():
		return s.VotingReason
	case n.voter != nil && n.voter.Halted() != "":
		return "not voting: " + s.VotingReason
	case s.VotingReason == chain.ErrInterrupted.Error():
		return s.VotingReason
	case s.Peers == 0 && !s.decidesAlone(validators) && n.network.Refusal() != "":
		return "isolated: " + n.network.Refusal()
	case s.Peers == 0 && !s.decidesAlone(validators):
		return "isolated: no peers"
	case lost != "":
		return lost
	case n.synchronous() && s.skewed(max(n.genesis.Timing.Step, skewWarning/4)):
		return fmt.Sprintf("%s, and %s is safe only on a shared clock", s.skew(), s.Protocol)
	case n.chain != nil:
		return n.chainNotReadyReason(s)
	}
	return n.agreements.notReadyReason(s)
}

func (s *Status) decidesAlone(validators *keys.Roster) bool {
	self, found := validators.Find(s.Key)
	stake := validators.Stake(self)
	return found && (stake == validators.Total() || !s.Committee.Sampled() && eligibility.Seats(stake) >= s.Committee.Quorum)
}

// lostQuorum tells of a loss before any instance has stalled on it. Tickets are
// relayed, so few peers prove nothing in themselves. It speaks only where every
// validator has one vote, and the node had peers enough since its last decision.
func (n *Node) lostQuorum(s *Status) string {
	if n.chain != nil || s.Committee.Sampled() || s.Committee.Nodes != keys.Stake(s.Validators) {
		return ""
	}
	present := eligibility.Seats(s.Peers)
	if s.Voting {
		present++
	}
	n.health.mu.Lock()
	defer n.health.mu.Unlock()
	if present >= s.Committee.Quorum {
		n.health.quorate = time.Now()
		return ""
	}
	// The last look may have come just before a decision, and the loss just after.
	if n.health.quorate.IsZero() || s.LastDecision.After(n.health.quorate.Add(2*healthPause)) {
		return ""
	}
	return fmt.Sprintf("no quorum: it takes %d validators, and at most %d are connected", s.Committee.Quorum, present)
}

func (n *Node) stallTimeout() time.Duration { return max(stallSteps*n.genesis.Timing.Step, minStall) }

// behind takes a peer's claim only if the node's own blocks are old.
func (n *Node) behind(s *Status) (ahead consensus.Instance, behind bool) {
	ahead = n.network.Ahead()
	return ahead, ahead > s.Height+allowedLag && n.cfg.now().Sub(s.BlockTime) > n.stallTimeout()+n.genesis.Chain.BlockInterval
}

// CatchingUp reports whether a chain's node is behind its peers, or has heard from none since it
// started and so cannot tell. Unlike [Status.Reason], no graver trouble hides it.
func (n *Node) CatchingUp() bool {
	if n.chain == nil {
		return false
	}
	s := n.Status()
	if s.decidesAlone(n.chain.Status().Validators) {
		return false
	}
	_, behind := n.behind(&s)
	return behind && !s.Resting || s.LastDecision.IsZero() && !n.network.Heard()
}

func (n *Node) chainNotReadyReason(s *Status) string {
	start := n.genesis.Start
	if n.cfg.now().Before(start) && s.Height < n.genesis.FirstHeight() {
		return "the chain starts at " + start.Format(time.RFC3339)
	}
	// A peer's word alone must not take a node that has fresh blocks out of service.
	stallTimeout := n.stallTimeout() + n.genesis.Chain.BlockInterval
	since := cmp.Or(s.LastDecision, n.started)
	rested := s.Resting || time.Since(s.woke) <= stallTimeout
	if oldest := n.network.OldestOnOffer(); oldest > s.Height+1 && n.network.MostAreAhead() && n.cfg.now().Sub(s.BlockTime) > stallTimeout {
		return fmt.Sprintf("cannot catch up: this node needs block %d, and no peer has any before %d; "+
			"connect to one that keeps more, or start from a snapshot", s.Height+1, oldest)
	}
	if rested && time.Since(since) > stallTimeout {
		return "" // its blocks are old by right, and no peer's claim has brought a newer one
	}
	if ahead, behind := n.behind(s); behind {
		return fmt.Sprintf("catching up: at height %d, and a peer claims %d", s.Height, ahead)
	}
	if s.Height < n.genesis.FirstHeight() && start.After(since) {
		since = start
	}
	switch {
	case rested:
		return ""
	case time.Since(since) > stallTimeout:
		return "no quorum: " + s.Open[0].describe("height")
	case s.LastDecision.IsZero():
		return "starting: " + s.Open[0].describe("height")
	}
	return ""
}

// notReadyReason finds an instance that has waited too long while nothing else was decided.
// An idle network is well, and so is one that goes on around a forgotten instance.
func (a *agreements) notReadyReason(s *Status) string {
	stallTimeout := a.n.stallTimeout()
	if a.n.protocol() == eligibility.PhaseKing {
		return "" // it ends on time, come what may
	}
	if a.n.synchronous() {
		stallTimeout *= 4 // iterations with no proposer are common
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	var stalled *instance
	for _, in := range a.open {
		if began := a.began(in); time.Since(began) > stallTimeout && !began.Before(s.LastDecision) &&
			in.confirmation() == active && (stalled == nil || in.number < stalled.number) {
			stalled = in
		}
	}
	if stalled == nil {
		return ""
	}
	return "no quorum: " + stalled.progress().describe("instance")
}

// describe says what an instance waits for: its latest claim that is short of tickets.
func (p Progress) describe(noun string) string {
	text := fmt.Sprintf("%s %d is in iteration %d", noun, p.Instance, p.Iteration)
	for _, c := range slices.Backward(p.Tickets) {
		if c.Seats < c.Needed {
			return fmt.Sprintf("%s, with %d of the %d seats needed for %s", text, c.Seats, c.Needed, c.Kind)
		}
	}
	return text
}

// String says how far the instance has come, and what it waits for.
func (p Progress) String() string { return p.describe("instance") }

func (s *Status) skewed(limit time.Duration) bool {
	return math.Abs(s.ClockSkewSeconds) > limit.Seconds()
}

func (s *Status) skew() string {
	if s.ClockSkewSeconds < 0 {
		return fmt.Sprintf("the clock is %.1f s behind the peers'", -s.ClockSkewSeconds)
	}
	return fmt.Sprintf("the clock is %.1f s ahead of the peers'", s.ClockSkewSeconds)
}

func (n *Node) warnings(s *Status) (warnings []string) {
	if app, ok := n.cfg.App.(chain.Governance); ok && app.AnyoneMayChangeValidators() && exposed(n.cfg.Network) {
		warnings = append(warnings, exposureWarning)
	}
	if s.skewed(skewWarning) {
		warnings = append(warnings, s.skew())
	}
	n.health.mu.Lock()
	late := n.health.late
	n.health.mu.Unlock()
	if !late.IsZero() && time.Since(late) < lateWarning {
		warnings = append(warnings, fmt.Sprintf("a ticket missed its round %s ago, and %s is safe only while honest ones never do", age(late), s.Protocol))
	}
	if n.chain != nil {
		if evidence := n.chain.Evidence(); len(evidence) > 0 {
			last := evidence[len(evidence)-1]
			warnings = append(warnings, fmt.Sprintf("validator %d equivocated at height %d: it spoke for two blocks", last.Validator, last.Height))
		}
	}
	return warnings
}

// reasonKind is a reason without the figures that change each second.
func reasonKind(reason string) string {
	if i := strings.IndexAny(reason, ":;0123456789"); i >= 0 {
		return reason[:i]
	}
	return reason
}

// logHealthChanges logs each change in the node's health.
func (n *Node) logHealthChanges() {
	ticker := time.NewTicker(healthPause)
	defer ticker.Stop()
	before := Status{Voting: true}
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-ticker.C:
		}
		n.persistHalt()
		s := n.Status()
		switch {
		case s.Ready && !before.Ready:
			n.log.Info("ready", "peers", s.Peers, "height", s.Height)
		case !s.Ready && (before.Ready || reasonKind(s.Reason) != reasonKind(before.Reason)):
			n.log.Warn("not ready", "reason", s.Reason)
		}
		if !s.Voting && s.VotingReason != before.VotingReason {
			n.log.Warn("not voting", "reason", s.VotingReason)
		}
		if len(s.Warnings) > len(before.Warnings) {
			for _, warning := range s.Warnings {
				n.log.Warn(warning)
			}
		}
		before = s
	}
}
