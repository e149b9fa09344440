package mempool

import (
	"errors"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

// admitLocal adds clients' transactions until the door stops one, and returns why.
func admitLocal(p *Pool, now time.Time) (held int, pause time.Duration, err error) {
	for held, _ = p.Size(); ; held++ {
		hash := consensus.Hash{byte(held), byte(held >> 8)}
		if pause, err = p.AtDoor(hash, now); pause > 0 || err != nil {
			return held, pause, err
		}
		must.Do(p.Add(Offer{Source: own, Hash: hash, Tx: []byte{1}}, now))
	}
}

func TestClientsLeaveRoomForWhatPeersBring(t *testing.T) {
	for name, c := range map[string]struct {
		class         Class
		offered, want int
	}{
		"idle peers": {Trusted, 0, 1000}, "a trickle": {Trusted, 1, 987}, "busy peers": {Trusted, 5000, 219}, "strangers": {Stranger, 5000, 1000},
	} {
		p, now := New(1000, 1<<20), time.Now()
		for _, peer := range []string{"a", "b", "c"} {
			p.Offered(Source{c.class, peer}, c.offered, c.offered, now)
		}
		if held, _, err := admitLocal(p, now); held != c.want || !errors.Is(err, ErrFull) {
			t.Errorf("beside %s the clients got %d places: %v", name, held, err)
		}
		if _, err := p.AtDoor(consensus.Hash{}, now); err != nil {
			t.Errorf("beside %s, one that waits already is refused: %v", name, err)
		}
		if held, _, _ := admitLocal(p, now.Add(2*demandPeriod)); held != 1000 {
			t.Errorf("after %s the clients got %d places", name, held)
		}
	}
}

func TestABurstWaitsOnceToHearOfOthers(t *testing.T) {
	p, now := New(50_000, 64<<20), time.Now()
	if held, pause, err := admitLocal(p, now); held != 50_000/burstPart || pause != burstPause || err != nil {
		t.Errorf("after %d it waits %s: %v", held, pause, err)
	}
	if held, pause, _ := admitLocal(p, now.Add(burstPause)); held != 50_000 {
		t.Errorf("then after %d it waits %s", held, pause)
	}
}
