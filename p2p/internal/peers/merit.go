package peers

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Merit fades with the instances that end, not with time, so that a stall or an idle
// network costs a node none of its friends.
const (
	meritDecay = 0.97
	// meritLifetime is how many instances a friend may go without being first with a ticket.
	meritLifetime = 64
	// minMerit, in quorums, is what makes a friend. A key with next to no stake
	// cannot make one.
	minMerit = 0.02
	// A friend by merit also needs one part in earnedPart of the best neighbour's, and keeps
	// its place down to half of that. With one part in provenPart it is proven.
	earnedPart = 16
	provenPart = 3
	// MaxMeritFriends is the most friends by merit. A mesh has no more peers.
	MaxMeritFriends = 12
	// rankEvery is how many instances pass before the audience follows the scores.
	rankEvery = 16
	// trialInstances is how many instances or stalls a newcomer has to bring something.
	trialInstances = 3
)

// A merit is what a peer has brought first.
type merit struct {
	score    float64
	instance uint64 // of the last credit
	friend   bool
}

type arrival struct {
	at              time.Time
	instancesBefore uint64 // the table's instances and stalls at the time
}

func (t *Table) score(p peer.ID) float64 {
	if m := t.merits[p]; m != nil {
		return m.score
	}
	return 0
}

// bestScore is that of the friends who are neighbours now. One that has gone must not
// keep others from taking its place.
func (t *Table) bestScore() (best float64) {
	for p, m := range t.merits {
		if _, joined := t.joined[p]; joined && t.open[p] && (m.friend || t.isNamed(p)) {
			best = max(best, m.score)
		}
	}
	return best
}

// Credit tells that the peer was first with valid tickets, worth this share of a quorum.
func (t *Table) Credit(p peer.ID, share float64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.merits[p]
	if m == nil {
		if _, there := t.joined[p]; !there || t.Banned(p) {
			return
		}
		m = new(merit)
		t.merits[p] = m
	}
	m.score, m.instance = m.score+share, t.instances
	if !m.friend && m.score >= minMerit && !t.isNamed(p) && m.score >= t.bestScore()/earnedPart && t.freePlace(m.score) {
		m.friend = true
		t.publish()
	}
}

// freePlace takes one only from a friend that has brought less than half as much.
func (t *Table) freePlace(score float64) bool {
	var least *merit
	taken := 0
	for _, m := range t.merits {
		if m.friend {
			if taken++; least == nil || m.score < least.score {
				least = m
			}
		}
	}
	if taken < t.cfg.MeritFriends {
		return true
	}
	if least == nil || 2*least.score >= score {
		return false
	}
	least.friend = false
	return true
}

// InstanceEnded lets merit decay, and ranks the friends anew.
func (t *Table) InstanceEnded() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.instances++
	changed, least := t.instances < rankEvery || t.instances%rankEvery == 0, t.bestScore()/(2*earnedPart)
	for p, m := range t.merits {
		if m.friend && m.score < least {
			m.friend, changed = false, true
		}
		if m.score *= meritDecay; t.instances-m.instance > meritLifetime {
			changed = changed || m.friend
			delete(t.merits, p)
		}
	}
	if changed {
		t.publish()
	}
}

// InstanceStalled tells that an instance has asked for help, and got nowhere.
func (t *Table) InstanceStalled() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stalls++
}

// Active reports whether anything has run, so that neighbours could have shown their worth.
func (t *Table) Active() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.instances+t.stalls >= trialInstances
}

// Silent reports whether a neighbour has had this long, and some instances, to bring a
// ticket first, and has not lately done so.
func (t *Table) Silent(p peer.ID, trial time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	came, there := t.joined[p]
	return there && t.score(p) < minMerit && time.Since(came.at) >= trial && t.instances+t.stalls-came.instancesBefore >= trialInstances
}

// demote takes away what the peer has earned.
func (t *Table) demote(p peer.ID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.merits[p]
	if delete(t.merits, p); m != nil && m.friend {
		t.publish()
	}
}
