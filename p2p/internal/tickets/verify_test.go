package tickets

import (
	"slices"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

func (b *bench) seats() (seats eligibility.Seats) {
	b.pool.View(func(held *consensus.Tally, _ consensus.Iteration) { seats = held.Seats(vote.Claim) })
	return seats
}

func (b *bench) befriend(p peer.ID) {
	peerstest.Join(b.relay.cfg.Table, p)
	b.relay.cfg.Table.Credit(p, 1)
}

// forged gives the sender another's proof.
func (b *bench) forged(sender keys.Index) message.Frame {
	f := b.votes(validators-1, 1)
	f.Tickets[0].Sender = sender
	return f
}

func TestTicketsThatComeOneByOneAreVerifiedInFullBatches(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.befriend("other")
		for i := range 67 {
			b.hear([]peer.ID{"friend", "other"}[i%2], vote, b.votes(i, 1))
		}
		// The first proves the claim, and the last makes the quorum, with no time gone by.
		if want := []int{1, 8, 8, 8, 8, 8, 8, 8, 8, 1, 1}; !slices.Equal(b.batches, want) || b.seats() != 67 {
			t.Errorf("%d seats, in batches of %v", b.seats(), b.batches)
		}
	})
}

func TestATicketThatWaitsIsPassedOnNoLater(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 1))
		b.hear("friend", vote, b.votes(1, 11))
		if b.seats() != 9 {
			t.Errorf("%d are counted at once", b.seats())
		}
		if sent, _ := b.after(step / 256); len(sent["stranger"]) != 1 || len(sent["stranger"][0].Tickets) != 12 {
			t.Errorf("after one batch it has sent %+v", sent)
		}
	})
}

func TestAnyTicketThatCompletesAQuorumEndsTheWait(t *testing.T) {
	for name, last := range map[string]func(*bench){
		"a stranger's": func(b *bench) { b.hear("stranger", vote, b.votes(66, 1)) },
		"the node's own": func(b *bench) {
			own, _ := b.pool.Deliver(vote.Claim, b.votes(66, 1).Tickets)
			b.relay.Multicast(b.pool, own[0])
			synctest.Wait()
		},
	} {
		onBench(t, func(t *testing.T, b *bench) {
			b.hear("friend", vote, b.votes(0, 63))
			b.hear("friend", vote, b.votes(63, 3))
			before := b.seats()
			if last(b); before != 63 || b.seats() != 67 {
				t.Errorf("with %s the seats went from %d to %d", name, before, b.seats())
			}
		})
	}
}

func TestAForgeryThatWaitsHarmsOnlyItsSender(t *testing.T) {
	for name, real := range map[string]int{"of the same sender": 1, "in the same batch": 2} {
		onBench(t, func(t *testing.T, b *bench) {
			b.befriend("forger")
			b.hear("friend", vote, b.votes(0, 1))
			b.hear("forger", vote, b.forged(1))
			b.hear("friend", vote, b.votes(real, 40))
			b.after(step / 100)
			if table := b.relay.cfg.Table; b.seats() != 41 || !table.Banned("forger") || table.Banned("friend") {
				t.Errorf("%s: %d seats; the forger is banned: %t, and the friend: %t", name, b.seats(), table.Banned("forger"), table.Banned("friend"))
			}
		})
	}
}

func TestAMalformedTicketDoesNotWait(t *testing.T) {
	for name, ticket := range map[string]consensus.Ticket{"short": {Sender: 1, Proof: make([]byte, 79)}, "nobody's": {Sender: validators, Proof: make([]byte, 80)}} {
		onBench(t, func(t *testing.T, b *bench) {
			b.befriend("forger")
			b.hear("friend", vote, b.votes(0, 1))
			if b.hear("forger", vote, message.Frame{Tickets: []consensus.Ticket{ticket}}); !b.relay.cfg.Table.Banned("forger") {
				t.Errorf("a ticket that is %s was let in", name)
			}
		})
	}
}

func TestACopyOfATicketThatWaitsEarnsNothing(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 1))
		b.hear("friend", vote, b.votes(1, 7))
		b.hear("stranger", vote, b.votes(1, 7))
		sent, _ := b.after(step / 256)
		if b.relay.cfg.Table.IsFriend("stranger") || len(sent["stranger"]) != 1 || len(sent["stranger"][0].Tickets) != 1 {
			t.Errorf("the stranger is a friend, or was sent its own copies: %+v", sent)
		}
	})
}

func TestOneSenderTakesOnePlaceInABatch(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 1))
		b.hear("friend", vote, message.Frame{Tickets: slices.Repeat(b.votes(1, 1).Tickets, 40)})
		if b.after(step / 100); !slices.Equal(b.batches, []int{1, 1}) {
			t.Errorf("the batches were %v", b.batches)
		}
	})
}

func TestAForgersRealTicketsPassToThoseWhoSentThemToo(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.befriend("forger")
		b.say("friend", vote, 0, 60)
		b.hear("forger", vote, b.forged(98))
		b.say("forger", vote, 60, 5)
		if b.say("friend", vote, 60, 7); b.seats() != 67 {
			t.Errorf("a friend delivered a quorum, and %d are counted", b.seats())
		}
	})
}

func TestTicketsThatWaitAreNotOvertaken(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.befriend("forger")
		b.say("friend", vote, 0, 60)
		b.say("friend", vote, 60, 5)
		b.hear("forger", vote, b.forged(98))
		b.say("stranger", vote, 65, 7)
		if table := b.relay.cfg.Table; !table.Banned("forger") || b.batches[len(b.batches)-1] != 2 {
			t.Errorf("the forger is banned: %t, and the batches were %v", table.Banned("forger"), b.batches)
		}
	})
}

func TestABannedPeersTicketsEarnItNothing(t *testing.T) {
	commit := vote
	commit.Claim.Kind = consensus.Commit
	onBench(t, func(t *testing.T, b *bench) {
		b.befriend("forger")
		b.say("friend", commit, 0, 1)
		b.say("forger", commit, 1, 7)
		b.hear("forger", vote, b.forged(98))
		if b.after(step / 100); b.relay.cfg.Table.IsFriend("forger") {
			t.Error("it is a friend again")
		}
	})
}

func votesForBlocks() (first, second message.GroupID) {
	first, second = vote, vote
	first.Claim.Value, second.Claim.Value = consensus.HashValue(consensus.Hash{1}), consensus.HashValue(consensus.Hash{2})
	return first, second
}

func TestAWaitHidesNoEquivocation(t *testing.T) {
	x, y := votesForBlocks()
	x.Claim.Kind, y.Claim.Kind = consensus.Commit, consensus.Commit
	type frame struct {
		id           message.GroupID
		first, count int
	}
	for name, frames := range map[string][]frame{
		"the second comes during the wait": {{x, 0, 67}, {y, 98, 1}, {y, 99, 1}, {x, 99, 1}},
		"a quorum comes during the wait":   {{x, 0, 1}, {x, 99, 1}, {x, 1, 66}, {y, 99, 1}},
		"the second could wait":            {{x, 99, 1}, {y, 0, 1}, {y, 99, 1}},
	} {
		shown := 0
		onBenchOf(t, eligibility.Chain, func(_ *testing.T, b *bench) {
			for _, f := range frames {
				b.say("friend", f.id, f.first, f.count)
			}
		}, func(cfg *engine.Config) { cfg.Hooks.Equivocated = func(_, _ consensus.Verified) { shown++ } })
		if shown != 1 {
			t.Errorf("%s: it was shown %d times", name, shown)
		}
	}
}

func TestSplitVotesAreSeenAtOnce(t *testing.T) {
	x, y := votesForBlocks()
	onBenchOf(t, eligibility.Chain, func(t *testing.T, b *bench) {
		b.say("friend", x, 0, 33)
		b.say("friend", y, 33, 33)
		b.say("friend", x, 66, 1)
		b.say("friend", y, 67, 1)
		b.pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
			if !held.Split(1) {
				t.Error("34 against 34 have come, and the split is not seen")
			}
		})
	})
}

func TestATwinsTicketDoesNotWait(t *testing.T) {
	voter := engine.NewVoter(eligibility.ECVRF(), secretOf(99))
	onBenchOf(t, eligibility.PartialSync, func(t *testing.T, b *bench) {
		b.say("friend", vote, 0, 1)
		if b.say("friend", vote, 99, 1); voter.Halted() == "" {
			t.Error("the key is in use elsewhere, and may still vote")
		}
	}, func(cfg *engine.Config) { cfg.Voter = voter })
}

func TestNoTicketWaitsWhereRoundsFollowTheClock(t *testing.T) {
	onBenchOf(t, eligibility.Sync, func(t *testing.T, b *bench) {
		b.say("friend", vote, 0, 1)
		if b.say("friend", vote, 1, 3); b.seats() != 4 {
			t.Errorf("%d are counted", b.seats())
		}
	})
}

func TestACertificateOfSeveralSeatsATicketDoesNotWait(t *testing.T) {
	for quorum := eligibility.Seats(110); quorum < 120; quorum++ {
		c := eligibility.Everyone(eligibility.PartialSync, 100_000, 0)
		c.Size, c.Quorum, c.WeakQuorum = 180, quorum, 60
		onBenchFor(t, c, slices.Repeat([]keys.Stake{1000}, validators), func(t *testing.T, b *bench) {
			var sent eligibility.Seats
			for i := 0; sent < quorum; i++ {
				sent += b.say("friend", vote, i, 1)
			}
			if b.seats() < quorum {
				t.Errorf("%d seats have come, and %d of %d are counted", sent, b.seats(), quorum)
			}
		})
	}
}
