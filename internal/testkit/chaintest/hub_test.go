package chaintest

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

// A stub has decided the first instance, or none. Its port calls meanwhile once it has chosen
// its peers, and before it reads them.
type stub struct {
	decided   []engine.Span
	meanwhile func()
	imported  atomic.Bool
}

func (s *stub) Decided() []engine.Span                  { return s.decided }
func (*stub) Export(consensus.Instance) ([]byte, error) { return []byte("a record"), nil }

func (s *stub) Import(consensus.Instance, [][]byte) error {
	s.imported.Store(true)
	return nil
}

func (s *stub) Receive([][]byte) bool {
	s.meanwhile()
	return true
}

func TestACutStopsACopyThatHasBegun(t *testing.T) {
	lottery := eligibility.ECVRF()
	setup := &consensus.Setup{
		Instance: 1, Lottery: lottery, Timing: consensus.Timing{Step: time.Second, Cap: time.Minute},
		Committee: eligibility.Everyone(eligibility.PartialSync, 1, 0),
		Roster:    must.Get(keys.NewRoster([]keys.Member{{Key: lottery.PublicKey(Secret(0)), Stake: 1}})),
	}
	vote := consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.BitValue(1)}
	won, _ := consensus.Drawer{Setup: setup, Prover: lottery.NewProver(Secret(0))}.Draw(vote)
	for _, cut := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			hub := NewHub(time.Millisecond)
			join := func(id int, node *stub) *engine.Pool {
				port := hub.Join(id, node)
				t.Cleanup(port.Close)
				pool := must.Get(engine.New(engine.Config{Setup: setup, Network: port, Journal: engine.NoJournal{}})).Pool()
				port.Attach(pool)
				return pool
			}
			theirs := join(0, &stub{decided: []engine.Span{{First: 1, Last: 1}}, meanwhile: func() {}})
			behind := &stub{meanwhile: sync.OnceFunc(func() {
				hub.Split(func(int, int) bool { return cut })
				must.Get(theirs.Deliver(vote, []consensus.Ticket{won.Ticket()}))
			})}
			ours := join(1, behind)
			time.Sleep(time.Second)
			ours.View(func(held *consensus.Tally, _ consensus.Iteration) {
				if held.Has(vote, 0) == cut || behind.imported.Load() == cut {
					t.Errorf("cut: %t; the ticket crossed: %t; the record crossed: %t", cut, held.Has(vote, 0), behind.imported.Load())
				}
			})
		})
	}
}
