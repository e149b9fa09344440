package e2e

import (
	"context"
	"crypto/sha256"
	"sync"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

// An equivocator follows the chain as an observer, and uses a validator's key on the
// side: it seconds every Vote and Commit that it sees, and sends one for another block too.
type equivocator struct {
	*p2p.Network
	voter *engine.Voter
	self  keys.Index

	mu     sync.Mutex
	pool   *engine.Pool
	spoken map[consensus.Claim]bool
}

func startEquivocator(t testing.TB, h *home.Home, cfg p2p.Config) {
	g := h.Genesis
	e := &equivocator{voter: engine.NewVoter(g.Lottery, h.Validator)}
	e.self, _ = g.Roster().Find(e.voter.Key())
	driver := must.Get(chain.New(t.Context(), chain.Config{Genesis: g, App: kv.New(), Hooks: engine.Hooks{Counted: e.second}}))
	cfg.NetworkID, cfg.Identity, cfg.MaxBlockSize = g.ID(), h.Identity, g.Chain.MaxBlockSize
	cfg.Archive, cfg.Transactions = driver, driver.Receive
	e.Network = must.Get(p2p.New(cfg))
	ended := make(chan error)
	go func() { ended <- driver.Run(t.Context(), e) }()
	t.Cleanup(func() {
		if err := <-ended; err != context.Canceled { //nolint:errorlint // it must be ctx's own
			t.Errorf("the equivocator stopped: %v", err)
		}
		_, _ = e.Close(), driver.Close()
	})
}

func (e *equivocator) Attach(pool *engine.Pool) {
	e.mu.Lock()
	e.pool, e.spoken = pool, map[consensus.Claim]bool{}
	e.mu.Unlock()
	e.Network.Attach(pool)
}

func (e *equivocator) second(tickets []consensus.Verified) {
	seen := tickets[0].Claim()
	e.mu.Lock()
	defer e.mu.Unlock()
	if seen.Kind != consensus.Vote && seen.Kind != consensus.Commit || tickets[0].Sender() == e.self || e.spoken[seen] {
		return
	}
	e.spoken[seen] = true
	rival := seen
	rival.Value = consensus.HashValue(sha256.Sum256([]byte(seen.Value.String())))
	for _, c := range []consensus.Claim{rival, seen} {
		if ticket, won := (consensus.Drawer{Setup: e.pool.Setup(), Self: e.self, Prover: e.voter.Prover()}).Draw(c); won {
			e.Multicast(e.pool, ticket)
		}
	}
}
