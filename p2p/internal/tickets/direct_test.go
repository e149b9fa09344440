package tickets

import (
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/message"
)

func drawerOf(setup *consensus.Setup, i int) consensus.Drawer {
	return consensus.Drawer{Setup: setup, Self: keys.Index(i), Prover: setup.Lottery.NewProver(secretOf(i))}
}

func TestADirectPeerIsRelayedToOnlyOnceTheHeightStands(t *testing.T) {
	onBenchOf(t, eligibility.Chain, func(t *testing.T, b *bench) {
		id := message.GroupID{Instance: 1, Claim: consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.HashValue(consensus.Hash{1})}}
		own := func(i int, direct bool) message.Frame {
			v, _ := drawerOf(b.pool.Setup(), i).Draw(id.Claim)
			return message.Frame{Tickets: []consensus.Ticket{v.Ticket()}, Own: true, Direct: direct}
		}
		b.hear("friend", id, own(1, true))
		b.hear("stranger", id, own(2, false))
		if sent, _ := b.after(step / 8); len(sent["friend"]) != 0 || len(sent["stranger"]) != 1 {
			t.Fatalf("it sent %+v", sent)
		}
		if sent, _ := b.after(step / 2); len(sent["friend"]) == 0 || !slices.Contains(sent["friend"][0].Have, 2) {
			t.Errorf("after a stall it sent %+v", sent)
		}
	})
}

func TestANodeIsDirectAfterSomeHeightsAndNotAfterOneMiss(t *testing.T) {
	var d directness
	// With fewer than eight peers, some call several validators' tickets their own.
	for i, peers := range []int{8, 7, 8, 8, 6, 8} {
		heard := firstHand{all: 8}
		for sender := range 8 {
			heard.noteOwn(peer.ID(rune(sender%peers)), keys.Index(sender))
		}
		if d.heightEnded(heard); d.own.Load() != (i == directAfter-1) {
			t.Errorf("after height %d it is direct: %v", i+1, d.own.Load())
		}
	}
}

func TestCandidaciesWaitForTheirSeedAndArePassedOnOnce(t *testing.T) {
	onBenchOf(t, eligibility.Chain, func(t *testing.T, b *bench) {
		next := *b.pool.Setup()
		next.Instance, next.Seed = 2, consensus.Hash{7}
		var winners []consensus.Candidate
		for i := range validators {
			if c, won := drawerOf(&next, i).Candidacy(); won {
				winners = append(winners, c)
			}
		}
		id, list := candidaciesID(&next), engine.NewShortlist(consensus.Verifier{Setup: &next, Proofs: next.Lottery.NewVerifier()})
		b.hear("stranger", id, *candidaciesFrame(winners[0]))
		if <-b.relay.Gather(list); len(list.Candidates()) != 1 {
			t.Fatalf("it holds %d candidates", len(list.Candidates()))
		}
		b.hear("stranger", id, *candidaciesFrame(winners[0]))
		if sent, _ := b.after(0); len(sent["friend"]) != 1 || !sent["friend"][0].Candidacies || len(sent["stranger"]) != 0 {
			t.Errorf("it sent %+v", sent)
		}
		b.hear("stranger", id, message.Frame{Candidacies: true, Tickets: []consensus.Ticket{{Sender: winners[1].Sender(), Proof: winners[0].Ticket().Proof}}})
		if !b.relay.cfg.Table.Banned("stranger") {
			t.Error("a forged candidacy did not cut its sender off")
		}
	})
}
