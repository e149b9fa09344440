package connectedpeer

import (
	"math"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
	"github.com/tombola-bft/tombola/keys"
)

// Whatever gets the player cut off is drawn one time in seldom, or few plays would get far.
const seldom = 32

// present is where the subject stands.
func (p *player) present() (consensus.Instance, consensus.Iteration) {
	status := p.subject.Status()
	if len(status.Open) > 0 {
		return status.Open[0].Instance, max(status.Open[0].Iteration, 1)
	}
	return max(status.Height+1, p.genesis.Next(time.Now())), 1
}

func (p *player) anyInstance(t *tape) consensus.Instance {
	k, _ := p.present()
	return mostly(t, 4, k, k-1, k+1, k+2, 0, 1, k+1000, 1<<20+k, math.MaxInt64, math.MaxUint64)
}

func (p *player) anyHash(t *tape, k consensus.Instance) consensus.Hash {
	hashes := []consensus.Hash{{t.byte()}}
	if f, ok := p.witness.recall(t.below(4)); ok {
		if hash, ok := f.Claim.Value.Hash(); ok {
			hashes = append(hashes, hash, hash)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return oneOf(t, append(hashes, p.proposed[k]...)...)
}

// anyClaim is seldom one that the protocol never makes.
func (p *player) anyClaim(t *tape, k consensus.Instance) (c consensus.Claim) {
	_, r := p.present()
	r = mostly(t, 3, r, r+1, r+1, r+2, r-1, 100, math.MaxUint32)
	values := [...]consensus.Value{consensus.HashValue(p.anyHash(t, k)), consensus.BitValue(oneOf[consensus.Bit](t, 0, 1)), {}}
	var valid, invalid []consensus.Claim
	setup := p.genesis.Setup(k)
	for kind := consensus.Send; kind <= consensus.Terminate; kind++ {
		for _, value := range values {
			if c = (consensus.Claim{Kind: kind, Iteration: r, Value: value}); kind == consensus.Send || kind == consensus.Terminate {
				c.Iteration = 0
			}
			if setup.Check(c) == nil {
				valid = append(valid, c)
			} else {
				invalid = append(invalid, c)
			}
		}
	}
	if len(valid) == 0 || t.oneIn(seldom) {
		return oneOf(t, invalid...)
	}
	return oneOf(t, valid...)
}

func (p *player) anySenders(t *tape) (senders []keys.Index) {
	size := keys.Index(p.genesis.Roster().Len())
	if t.oneIn(seldom) {
		return oneOf(t, []keys.Index{size}, []keys.Index{math.MaxUint32}, several(rawpeer.MaxFrameTickets, func() keys.Index { size++; return size }))
	}
	for mask, i := t.byte(), keys.Index(0); i < size; i++ {
		if mask>>i&1 == 1 {
			senders = append(senders, i)
		}
	}
	return senders
}

// draw returns the player's own ticket, if it wins one. It is valid once the height has begun.
func (p *player) draw(k consensus.Instance, c consensus.Claim) []consensus.Ticket {
	setup, _ := p.setup(k)
	if v, won := (consensus.Drawer{Setup: setup, Self: p.playerIndex(), Prover: p.prover()}).Draw(c); won {
		return []consensus.Ticket{v.Ticket()}
	}
	return nil
}

func (p *player) prover() eligibility.Prover { return p.genesis.Lottery.NewProver(p.playerKey) }

// anyTickets are the player's own and those that it has heard, repeated at times, and seldom forged.
func (p *player) anyTickets(t *tape, k consensus.Instance, c consensus.Claim) (tickets []consensus.Ticket) {
	if _, begun := p.setup(k); (begun || t.oneIn(4)) && !t.oneIn(4) {
		tickets = p.draw(k, c)
	}
	if t.oneIn(2) {
		tickets = append(tickets, p.witness.ticketsOf(k, c)...)
	}
	if t.oneIn(seldom) {
		forged := consensus.Ticket{Sender: keys.Index(t.below(6)), Proof: randomBytes(uint64(t.byte()), p.genesis.Setup(k).ProofSize(c.Kind))}
		tickets = slices.Insert(tickets, t.below(len(tickets)+1), forged)
	}
	if len(tickets) > 0 {
		tickets = slices.Repeat(tickets, mostly(t, 16, 1, 2, rawpeer.MaxFrameTickets/len(tickets)))
	}
	return tickets
}

func (p *player) anyFrame(t *tape) rawpeer.Frame {
	f, heard := p.witness.recall(mostly(t, 2, 0, 1, 2, 5, 20))
	if !heard || t.oneIn(2) {
		f = rawpeer.Frame{Instance: p.anyInstance(t)}
		f.Claim = p.anyClaim(t, f.Instance)
	}
	f.Tickets, f.Complete, f.HasBlock, f.Have, f.Want = p.anyTickets(t, f.Instance, f.Claim), t.oneIn(4), t.oneIn(3), nil, nil
	if t.oneIn(3) {
		f.Have = p.anySenders(t)
	}
	if t.oneIn(3) {
		f.Want = p.anySenders(t)
	}
	if t.oneIn(seldom) {
		f.Block = randomBytes(0, oneOf(t, 1, 300, rawpeer.MaxInlineBlock))
	}
	f.Own, f.Direct, f.Candidacies, f.Sketch = t.oneIn(2), t.oneIn(2), t.oneIn(seldom), nil
	if t.oneIn(seldom) {
		f.Sketch = randomBytes(0, oneOf(t, 1, 300, rawpeer.MaxInlineSketch))
	}
	if t.oneIn(8) {
		return p.anyCandidacies(t)
	}
	return f
}

// anyCandidacies are the latest heard and the player's own, and seldom a forged one.
func (p *player) anyCandidacies(t *tape) rawpeer.Frame {
	f := p.witness.lastCandidacies()
	if !f.Candidacies {
		f = rawpeer.Frame{Instance: p.anyInstance(t), Claim: consensus.Claim{Kind: consensus.Propose, Iteration: 1}, Candidacies: true}
	}
	setup := p.genesis.Setup(f.Instance)
	setup.Seed, _ = f.Claim.Value.Hash()
	if own, won := (consensus.Drawer{Setup: setup, Self: p.playerIndex(), Prover: p.prover()}).Candidacy(); won {
		f.Tickets = append(slices.Clone(f.Tickets), own.Ticket())
	}
	if t.oneIn(seldom) {
		f.Tickets = []consensus.Ticket{{Sender: keys.Index(t.below(6)), Proof: randomBytes(0, setup.Lottery.ProofSize())}}
	}
	return f
}

func (s *seat) sendFrames(t *tape) error {
	f, varied := s.anyFrame(t), t.oneIn(2)
	s.log.Info("sending", "instance", f.Instance, "claim", f.Claim.String(), "tickets", len(f.Tickets), "have", len(f.Have), "want", len(f.Want))
	return s.repeat(t, func() error {
		err := s.send(f.RPC())
		// The next is for another block or the next iteration, and as valid as the player can make it.
		if hash, isBlock := f.Claim.Value.Hash(); varied {
			if hash[31]++; isBlock && hash[31]%8 != 0 {
				f.Claim.Value = consensus.HashValue(hash)
			} else if f.Claim.Iteration > 0 && f.Claim.Iteration < math.MaxUint32 {
				f.Claim.Iteration++
			}
			f.Tickets, f.Block = s.draw(f.Instance, f.Claim), nil
		}
		return err
	})
}

// goAlong adds the player's ticket to the latest claims, as an honest validator would.
func (s *seat) goAlong(t *tape) error {
	for range oneOf(t, 1, 4, 12) {
		if f, ok := s.witness.recall(0); ok {
			c := f.Claim
			if c.Kind == consensus.Propose {
				c.Kind = consensus.Vote
			}
			if err := s.send(rawpeer.Frame{Instance: f.Instance, Claim: c, Tickets: s.draw(f.Instance, c)}.RPC()); err != nil {
				return err
			}
		}
		sleep(s.ctx, step/8)
	}
	return nil
}

// propose waits for a height to begin, and offers a block that is mostly valid.
func (s *seat) propose(t *tape) error {
	k, r := s.present()
	h, begun := s.draft(k)
	for end := time.Now().Add(interval + step); !begun && s.protocol == eligibility.Chain && time.Now().Before(end); h, begun = s.draft(k) {
		sleep(s.ctx, step/8)
	}
	if !begun {
		return s.sendFrames(t)
	}
	setup, _ := s.setup(k)
	if own, won := (consensus.Drawer{Setup: setup, Self: s.playerIndex(), Prover: s.prover()}).Candidacy(); won && !t.oneIn(4) {
		claim := consensus.Claim{Kind: consensus.Propose, Iteration: 1, Value: consensus.HashValue(setup.Seed)}
		if err := s.send(rawpeer.Frame{Instance: k, Claim: claim, Candidacies: true, Tickets: []consensus.Ticket{own.Ticket()}}.RPC()); err != nil {
			return err
		}
	}
	_, prove := s.prover().Draw(setup.SeedInput())
	h.Author, h.SeedProof = s.playerIndex(), prove()
	if t.oneIn(4) {
		oneOf(t,
			func() { h.Author = oneOf[keys.Index](t, 0, 4, math.MaxUint32) },
			func() { h.Height = s.anyInstance(t) },
			func() { h.Time = h.Time.Add(oneOf(t, -time.Hour, -interval, time.Second, time.Hour, math.MaxInt64)) },
			func() { oneOf(t, &h.Parent, &h.Seed, &h.Validators, &h.NextValidators, &h.ResultsHash)[0]++ },
			func() { h.SeedProof = h.SeedProof[:t.below(len(h.SeedProof))] },
			func() { h.AppHash = randomBytes(0, t.below(256)) },
		)()
	}
	txs := s.anyTxs(t)
	block := rawpeer.EncodeBlock(&h, txs...)
	hash := h.Hash()
	s.hold(hash, block)
	s.mu.Lock()
	s.proposed[k] = append(s.proposed[k], hash)
	s.mu.Unlock()

	f := rawpeer.Frame{Instance: k, Claim: consensus.Claim{Kind: consensus.Propose, Iteration: r, Value: consensus.HashValue(hash)}, HasBlock: !t.oneIn(8)}
	if f.Tickets = s.draw(k, f.Claim); len(block) <= rawpeer.MaxInlineBlock && !t.oneIn(3) {
		f.Block = block
	} else if t.oneIn(2) {
		f.Sketch = rawpeer.FalseSketch(block, txs, oneOf(t, len(txs), 0, 1, 10_000))
	}
	return s.send(f.RPC())
}
