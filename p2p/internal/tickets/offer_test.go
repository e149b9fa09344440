package tickets

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

func TestTheFirstOffersAreNotPreferred(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("stranger", vote, message.Frame{Have: sendersUpTo(validators)})
		sent, _ := b.after(step / 50)
		if want := sent["stranger"][0].Want; int(slices.Max(want)) < len(want) {
			t.Errorf("it asks for %v", want)
		}
	})
}

func TestOffersLeaveAProvenGroupWithTheirPeer(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 1))
		b.hear("friend", vote, message.Frame{Have: sendersUpTo(3)})
		for i := range 50 {
			p := peer.ID(fmt.Sprint("fresh id ", i))
			peerstest.Join(b.relay.cfg.Table, p)
			b.hear(p, vote, message.Frame{Have: sendersUpTo(validators)})
			b.relay.cfg.Table.SetJoined(p, false)
			synctest.Wait()
		}
		b.relay.with(b.pool, func(s *session) {
			if g := s.groups[vote.Claim]; len(g.offers) != 3 || len(g.lacking) != 2 || s.contact("friend").offered != 2 || len(s.contacts) != 1 {
				t.Errorf("%d offers, %d lacking, %d of them the friend's, and %d contacts", len(g.offers), len(g.lacking), s.contact("friend").offered, len(s.contacts))
			}
		})
		synctest.Wait()
	})
}
