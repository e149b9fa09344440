package tickets

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

// onLargeBench has 300 validators, of which the last is heavy, and a quorum of 221. The relay
// has 20 neighbours, and an audience of six besides the friend.
func onLargeBench(t *testing.T, test func(*testing.T, *bench), adjust ...func(*engine.Config)) {
	stakes := append(slices.Repeat([]keys.Stake{1}, 299), 32)
	onBenchFor(t, eligibility.Everyone(eligibility.PartialSync, 331, 0), stakes, func(t *testing.T, b *bench) {
		for i := range 18 {
			p := peer.ID(fmt.Sprint("neighbour ", i))
			peerstest.Join(b.relay.cfg.Table, p)
			b.relay.cfg.Table.SetMesh(p, i < 6)
		}
		synctest.Wait()
		test(t, b)
	}, adjust...)
}

// spread returns to how many peers the sender's ticket is pushed and announced within three batches.
func (b *bench) spread(sender int) (pushed, announced int) {
	b.after(step / 50)
	b.hear("friend", vote, b.votes(sender, 1))
	sent, _ := b.after(step / 100)
	for _, frames := range sent {
		for _, f := range frames {
			pushed, announced = pushed+len(f.Tickets), announced+len(f.Have)
		}
	}
	return pushed, announced
}

func TestTheFanOutFallsAsTicketsComeIn(t *testing.T) {
	onLargeBench(t, func(t *testing.T, b *bench) {
		held := 0
		for _, c := range []struct{ held, pushed, announced int }{{0, 12, 0}, {40, 4, 2}, {80, 2, 4}, {150, 1, 5}} {
			b.hear("friend", vote, b.votes(held, c.held-held))
			if pushed, announced := b.spread(c.held); pushed != c.pushed || announced != c.announced {
				t.Errorf("after %d, a ticket was pushed to %d and announced to %d", c.held, pushed, announced)
			}
			held = c.held + 1
		}
		if pushed, _ := b.spread(299); pushed != 6 {
			t.Errorf("a heavy one was pushed to %d", pushed)
		}
	})
}

func TestATicketPastTheQuorumIsStillPushedIfItIsWanted(t *testing.T) {
	onLargeBench(t, func(t *testing.T, b *bench) {
		b.say("friend", vote, 0, 230)
		if pushed, _ := b.spread(230); pushed != 1 {
			t.Errorf("it was pushed to %d", pushed)
		}
	}, func(cfg *engine.Config) { cfg.Unheard = func(*consensus.Setup, keys.Index) bool { return true } })
}

func TestAFlushThatSendsNothingDoesNotEndALull(t *testing.T) {
	const batch = step / 256
	onLargeBench(t, func(t *testing.T, b *bench) {
		b.say("friend", vote, 0, 1)
		b.after(step / 50)
		b.say("friend", vote, 1, 1)
		b.after(batch + batch/4)
		b.say("friend", vote, 2, 1)
		if sent, _ := b.after(batch/lullPart + time.Nanosecond); len(sent) == 0 {
			t.Error("the news has not left")
		}
	})
}

func TestASettingFixesTheFanOut(t *testing.T) {
	onLargeBench(t, func(t *testing.T, b *bench) {
		b.relay.do(func() { b.relay.cfg.Push = 1 })
		if pushed, announced := b.spread(0); pushed != 1 {
			t.Errorf("the first ticket was pushed to %d and announced to %d", pushed, announced)
		}
	})
}

func TestNewsAfterALullLeavesSoonAndThenOnceInABatch(t *testing.T) {
	const batch = step / 256
	onLargeBench(t, func(t *testing.T, b *bench) {
		var flushes []int
		for i := range 20 {
			b.hear("friend", vote, b.votes(i, 1))
			if sent, _ := b.after(batch/lullPart + time.Nanosecond); len(sent) > 0 {
				flushes = append(flushes, i)
			}
		}
		if !slices.Equal(flushes, []int{0, lullPart, 2 * lullPart}) {
			t.Errorf("frames left after tickets %v", flushes)
		}
	})
}

func TestRequestsAreTwoBatchesApartWhereTheFanOutTapers(t *testing.T) {
	const batch = step / 256
	onLargeBench(t, func(t *testing.T, b *bench) {
		var rounds []int
		for i := range 6 {
			b.hear("friend", vote, message.Frame{Have: []keys.Index{keys.Index(i)}})
			if sent, _ := b.after(batch); len(sent["friend"]) > 0 {
				rounds = append(rounds, len(sent["friend"][0].Want))
			}
		}
		if !slices.Equal(rounds, []int{1, 2, 2}) {
			t.Errorf("it asked for %v", rounds)
		}
	})
}

func TestAStrangersOfferPutsOffNoRequestToAFriend(t *testing.T) {
	onLargeBench(t, func(t *testing.T, b *bench) {
		b.hear("stranger", vote, message.Frame{Have: []keys.Index{0}})
		b.after(step / 256)
		b.hear("friend", vote, message.Frame{Have: []keys.Index{1}})
		if sent, _ := b.after(step / 256); len(sent["friend"]) != 1 {
			t.Errorf("within a batch it sent %+v", sent)
		}
	})
}

// A batch that followed a chain's learned waits would lengthen them, and so itself.
func TestABatchFollowsTheFarthestFriendAndNotTheLearnedWaits(t *testing.T) {
	onBenchFor(t, eligibility.Everyone(eligibility.Chain, 300, 0), slices.Repeat([]keys.Stake{1}, 300), func(t *testing.T, b *bench) {
		b.relay.with(b.pool, func(s *session) {
			for far, want := range map[time.Duration]time.Duration{time.Millisecond: step / 256, 40 * time.Millisecond: 10 * time.Millisecond, time.Minute: farBatch} {
				s.roundTrips.each = map[peer.ID]time.Duration{"near": time.Millisecond, "far": far}
				if s.roundTrips.updateMedian(); s.batch() != want {
					t.Errorf("with a friend %s away, a batch is %s", far, s.batch())
				}
			}
		})
		synctest.Wait()
	}, func(cfg *engine.Config) { cfg.Waits = consensus.Timing{Step: time.Minute} })
}

func TestSlowAnswersLengthenABatchFurtherInALargeNetwork(t *testing.T) {
	for size, longest := range map[int]time.Duration{smallRoster: maxBatch, smallRoster + 1: maxTaperedBatch} {
		onBenchFor(t, eligibility.Everyone(eligibility.Chain, keys.Stake(size), 0), slices.Repeat([]keys.Stake{1}, size), func(t *testing.T, b *bench) {
			b.relay.with(b.pool, func(s *session) {
				for took, want := range map[time.Duration]time.Duration{200 * time.Millisecond: 50 * time.Millisecond, time.Minute: longest} {
					s.roundTrips.each = map[peer.ID]time.Duration{"friend": took}
					if s.roundTrips.updateMedian(); s.batch() != want {
						t.Errorf("among %d, with answers after %s, a batch is %s", size, took, s.batch())
					}
				}
			})
			synctest.Wait()
		})
	}
}

func TestAPushIsNotTakenForAnAnswer(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, message.Frame{Have: sendersUpTo(1)})
		b.after(step / 256)
		b.hear("friend", vote, b.votes(1, 1))
		b.after(100 * time.Millisecond)
		b.hear("friend", vote, b.votes(0, 1))
		if got := b.relay.roundTrips.median; got != 100*time.Millisecond {
			t.Errorf("the round trip is taken for %s", got)
		}
	})
}
