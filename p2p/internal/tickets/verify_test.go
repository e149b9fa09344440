package tickets

import (
	"slices"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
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
