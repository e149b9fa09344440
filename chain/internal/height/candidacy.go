package height

import (
	"context"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/chain/internal/waits"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

// maxShortlists is how many seeds of the next height a node gathers candidates for. Each
// author whose block it checks brings one.
const maxShortlists = 8

// longestGathering bounds the wait for a network that is busy, or has stopped.
const longestGathering = 100 * time.Millisecond

// candidacies are the shortlists for one height: one for each seed that it may come to have.
type candidacies struct {
	cfg     *Config
	builder *builder
	// network is nil if it carries no candidacies.
	network engine.Announcer
	// template is the height's verifier, but for the seed.
	template consensus.Verifier

	mu        sync.Mutex // guards the rest
	lists     map[consensus.Hash]*engine.Shortlist
	announced map[consensus.Hash]bool
}

func (r *Runner) newCandidacies(instance consensus.Instance, network engine.Network) (*candidacies, error) {
	roster, err := r.cfg.Ledger.Validators(instance)
	if err != nil {
		return nil, err
	}
	c := &candidacies{
		cfg: &r.cfg, builder: &r.builder, template: r.cfg.Rules.Verifier(instance, consensus.Hash{}, roster),
		lists: map[consensus.Hash]*engine.Shortlist{}, announced: map[consensus.Hash]bool{},
	}
	if !r.cfg.SecretProposers {
		c.network, _ = network.(engine.Announcer)
	}
	c.template.Setup.History, err = r.histories.At(instance, roster)
	return c, err
}

func (c *candidacies) setup(seed consensus.Hash) *consensus.Setup {
	setup := *c.template.Setup
	setup.Seed = seed
	return &setup
}

// gather returns the shortlist for a seed, which may be nil. If it is new, filled is that of
// engine.Announcer.
func (c *candidacies) gather(seed consensus.Hash) (list *engine.Shortlist, filled <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.network != nil && c.lists[seed] == nil && len(c.lists) < maxShortlists {
		c.lists[seed] = engine.NewShortlist(consensus.Verifier{Setup: c.setup(seed), Proofs: c.template.Proofs})
		filled = c.network.Gather(c.lists[seed])
	}
	return c.lists[seed], filled
}

// await is gather for a height that is about to begin. A node that had not checked the parent
// would otherwise find no candidates, and build a block that nobody waits for.
func (c *candidacies) await(seed consensus.Hash, patience time.Duration) *engine.Shortlist {
	list, filled := c.gather(seed)
	if filled != nil {
		select {
		case <-filled:
		case <-time.After(patience):
		}
	}
	return list
}

// announce draws for the node, once for each seed. The ticket names no block, so it needs
// no record in the journal.
func (c *candidacies) announce(seed consensus.Hash) {
	list, _ := c.gather(seed)
	voter := c.cfg.Voter
	if list == nil || voter == nil || voter.Halted() != "" || voter.Waiting() != "" || voter.SitsOut(list.Setup().Instance) != "" ||
		c.builder.standsAside(list.Setup().Instance) {
		return
	}
	c.mu.Lock()
	again := c.announced[seed]
	c.announced[seed] = true
	c.mu.Unlock()
	self, ok := list.Setup().Roster.Find(voter.Key())
	if again || !ok {
		return
	}
	c.withDraws(seed, func() {
		if own, won := (consensus.Drawer{Setup: list.Setup(), Self: self, Prover: voter.Prover()}).Candidacy(); won && list.Add(own) {
			c.network.Announce(list, own)
		}
	})
}

// withDraws calls then once the voter can draw for the first proposal. It never waits for a signer.
func (c *candidacies) withDraws(seed consensus.Hash, then func()) {
	voter := c.cfg.Voter
	if voter == nil || !voter.Remote() {
		then()
	} else if _, ok := c.template.Setup.Roster.Find(voter.Key()); ok {
		go func() {
			if voter.Foresee(context.Background(), c.setup(seed), 1) == nil {
				then()
			}
		}()
	}
}

// notice is how long before a height begins its candidates show themselves, if there is a
// pause. Whoever is known can be attacked, so it is no longer than spreading the word takes.
func notice(learned consensus.Timing) time.Duration { return 2 * learned.Window }

// approve notes a block for which the node may vote, and gathers the candidates that follow from it.
func (h *height) approve(p *proposal) {
	h.next.gather(p.nextSeed)
	if h.rests() && p.IsEmpty() {
		return // the next height may be an hour away, so its candidates wait until it wakes
	}
	h.next.withDraws(p.nextSeed, func() {}) // so that a signer's answer is here before it is needed
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.nextSeeds) < decodedBlocks {
		h.nextSeeds[consensus.HashValue(p.Hash())] = p.nextSeed
	}
}

// voted announces the node for the next height, unless the pause leaves time for that.
func (h *height) voted(block consensus.Value) {
	h.mu.Lock()
	seed, ok := h.nextSeeds[block]
	h.mu.Unlock()
	if ok && h.cfg.Rules.Genesis.Chain.BlockInterval < notice(h.waits) {
		h.next.announce(seed)
	}
}

// outcome tells who was in the running, for the waits to learn from.
func (h *height) outcome() waits.Outcome {
	pool := h.engine.Pool()
	o := waits.Outcome{Roster: h.setup.Roster, Relied: pool.Shortlist() != nil, Present: h.parentPool != nil && !h.rest.allowed}
	if h.cfg.Voter != nil {
		_, o.Voting = h.setup.Roster.Find(h.cfg.Voter.Key())
	}
	for _, c := range h.shortlist.Candidates() {
		o.Candidates = append(o.Candidates, c.Sender())
	}
	pool.View(func(held *consensus.Tally, _ consensus.Iteration) {
		for _, p := range held.Proposals(1) {
			o.Proposers = append(o.Proposers, p.Sender())
		}
	})
	return o
}

// headStart is what the others' candidacies are given by a validator that holds over a third of
// the stake. It can decide on the first Votes that come, and so before it has heard from all.
func (h *height) headStart() time.Duration {
	if h.cfg.Voter == nil || h.shortlist == nil {
		return 0
	}
	roster := h.setup.Roster
	if self, ok := roster.Find(h.cfg.Voter.Key()); !ok || roster.Len() < 3 || roster.Stake(self) <= roster.Total()/3 {
		return 0
	}
	return h.waits.Window / 4
}
