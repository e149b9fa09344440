package light

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
	"github.com/tombola-bft/tombola/keys"
)

// A dynasty is a chain of headers alone, an hour apart. Key k is the only validator
// from height 10k+1 to 10k+10.
type dynasty struct {
	t       *testing.T
	genesis *genesis.Genesis
	headers []block.Header
}

func newDynasty(t *testing.T, heights consensus.Instance) *dynasty {
	lottery := eligibility.Ideal(1)
	g, err := genesis.New(genesis.Options{
		Start: time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC), Lottery: lottery, Validators: genesis.ValidatorsOf(lottery, chaintest.Secret(0)),
	})
	if err != nil {
		t.Fatal(err)
	}
	d, parent := &dynasty{t, g, []block.Header{{}}}, g.ID()
	for h := consensus.Instance(1); h <= heights; h++ {
		header := block.Header{Height: h, Time: d.at(h), Parent: parent, Validators: d.roster(keyAt(h)).Hash(), NextValidators: d.roster(keyAt(h + 1)).Hash()}
		d.headers, parent = append(d.headers, header), header.Hash()
	}
	return d
}

func keyAt(h consensus.Instance) int { return int(h-1) / 10 }

func (d *dynasty) at(h consensus.Instance) time.Time {
	return d.genesis.Start.Add(time.Duration(h) * time.Hour)
}

func (d *dynasty) roster(key int) *keys.Roster {
	r, err := keys.NewRoster([]keys.Member{{Key: d.genesis.Lottery.PublicKey(chaintest.Secret(key)), Stake: 1}})
	if err != nil {
		d.t.Fatal(err)
	}
	return r
}

func (d *dynasty) sign(h block.Header, key int) consensus.Certificate {
	setup := validity.NewRules(d.genesis).Verifier(h.Height, h.Seed, d.roster(key)).Setup
	claim := consensus.Claim{Kind: consensus.Commit, Iteration: 1, Value: consensus.HashValue(h.Hash())}
	v, _ := consensus.Drawer{Setup: setup, Prover: setup.Lottery.NewProver(chaintest.Secret(key))}.Draw(claim)
	return consensus.Certificate{Claim: claim, Tickets: []consensus.Ticket{v.Ticket()}}
}

// proof is what an honest peer gives a verifier at the known height.
func (d *dynasty) proof(height, known consensus.Instance) *Proof {
	p := &Proof{Network: d.genesis.ID(), Header: d.headers[height], Commit: d.sign(d.headers[height], keyAt(height))}
	for h := max((known+9)/10*10, 10); h < height; h += 10 {
		p.Handovers = append(p.Handovers, Handover{d.headers[h], d.sign(d.headers[h], keyAt(h)), d.roster(keyAt(h + 1))})
	}
	return p
}

// forge is a header with another state, by a key that stays in office. It holds for a
// verifier that knows only the genesis, unless the change spoils it.
func (d *dynasty) forge(height consensus.Instance, key int, change func(*block.Header)) *Proof {
	p, h := d.proof(consensus.Instance(10*key+1), 0), d.headers[height]
	h.AppHash, h.Validators, h.NextValidators = []byte("forged"), d.roster(key).Hash(), d.roster(key).Hash()
	if change != nil {
		change(&h)
	}
	p.Header, p.Commit = h, d.sign(h, key)
	return p
}

// usurp is a handover of the key to key 99, and a header of that.
func (d *dynasty) usurp(at, height consensus.Instance, key int) *Proof {
	p := d.forge(at, key, func(h *block.Header) { h.NextValidators = d.roster(99).Hash() })
	p.Handovers = append(p.Handovers, Handover{p.Header, p.Commit, d.roster(99)})
	p.Header = d.headers[height]
	p.Header.Validators, p.Header.NextValidators = d.roster(99).Hash(), d.roster(99).Hash()
	p.Commit = d.sign(p.Header, 99)
	return p
}

func (d *dynasty) verifier(trust Trust, heights ...consensus.Instance) *Verifier {
	d.t.Helper()
	v, err := NewVerifierFrom(d.genesis, trust)
	if err != nil {
		d.t.Fatal(err)
	}
	for _, h := range heights {
		d.want(v, d.proof(h, 0), nil, "")
	}
	return v
}

func (d *dynasty) want(v *Verifier, p *Proof, kind error, cause string) {
	d.t.Helper()
	before := *v
	if err := v.Verify(p); !errors.Is(err, kind) || err != nil && (!strings.Contains(err.Error(), cause) || v.known != before.known) {
		d.t.Errorf("at height %d, a proof of block %d gives %v; want %v, %q", before.Height(), p.Header.Height, err, kind, cause)
	}
}

func TestAVerifierNeverGoesBack(t *testing.T) {
	for name, c := range map[string]struct {
		verified []consensus.Instance
		forge    func(*dynasty) *Proof
		cause    string
	}{
		"genesis keys after two handovers": {[]consensus.Instance{25}, func(d *dynasty) *Proof { return d.forge(15, 0, nil) }, "in force"},
		"later keys after their handover":  {[]consensus.Instance{35}, func(d *dynasty) *Proof { return d.forge(25, 1, nil) }, "in force"},
		"keys whose last block is the tip": {[]consensus.Instance{20}, func(d *dynasty) *Proof { return d.forge(25, 1, nil) }, "in force"},
		"another block at the tip":         {[]consensus.Instance{15}, func(d *dynasty) *Proof { return d.forge(15, 1, nil) }, "the verified one"},
		"another block below the tip":      {[]consensus.Instance{25, 15}, func(d *dynasty) *Proof { return d.forge(15, 1, nil) }, "the verified one"},
		"another handover":                 {[]consensus.Instance{25}, func(d *dynasty) *Proof { return d.forge(20, 1, nil) }, "the verified one"},
		"another parent":                   {[]consensus.Instance{15}, func(d *dynasty) *Proof { return d.forge(14, 1, nil) }, "the parent"},
		"a fork from below the tip":        {[]consensus.Instance{18}, func(d *dynasty) *Proof { return d.usurp(13, 25, 1) }, "in force"},
		"a fork within a past term":        {[]consensus.Instance{25}, func(d *dynasty) *Proof { return d.usurp(13, 15, 1) }, "have none"},
		"a child of another block": {[]consensus.Instance{15}, func(d *dynasty) *Proof {
			return d.forge(16, 1, func(h *block.Header) { h.Parent[0]++ })
		}, "the parent"},
		"time that runs back": {[]consensus.Instance{15}, func(d *dynasty) *Proof {
			return d.forge(17, 1, func(h *block.Header) { h.Time = d.at(14) })
		}, "the time"},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDynasty(t, 40)
			d.want(NewVerifier(d.genesis), c.forge(d), nil, "")
			v := d.verifier(Trust{}, c.verified...)
			d.want(v, c.forge(d), consensus.ErrInvalid, c.cause)
			d.want(v, d.proof(40, v.Height()), nil, "")
			for h := consensus.Instance(39); h > 0; h-- {
				d.want(v, d.proof(h, 0), nil, "")
			}
			if v.Height() != 40 || v.Validators().Hash() != d.roster(3).Hash() {
				t.Errorf("old proofs have moved the verifier to height %d, or to other validators", v.Height())
			}
		})
	}
}

func TestAVerifierStartsFromATrustedHeader(t *testing.T) {
	d := newDynasty(t, 40)
	for _, start := range []consensus.Instance{25, 30} {
		v := d.verifier(Trust{Start: d.proof(start, 20)})
		if v.Height() != start || v.Validators().Hash() != d.roster(2).Hash() {
			t.Errorf("it starts at height %d, or with other validators", v.Height())
		}
		d.want(v, d.forge(35, 0, nil), consensus.ErrInvalid, "in force")
		d.want(v, d.proof(24, 0), consensus.ErrInvalid, "the earliest")
		for _, p := range []*Proof{d.proof(start, 0), d.proof(35, start), d.proof(40, 0)} {
			d.want(v, p, nil, "")
		}
	}
	unsigned, foreign := d.proof(25, 0), d.proof(25, 0)
	unsigned.Commit.Tickets = nil
	foreign.Network[0]++
	for cause, p := range map[string]*Proof{"lacks the handover": d.proof(25, 21), "seats": unsigned, "of the network": foreign} {
		if _, err := NewVerifierFrom(d.genesis, Trust{Start: p}); !errors.Is(err, consensus.ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
	if _, err := NewVerifierFrom(d.genesis, Trust{Period: -1}); err == nil {
		t.Error("a negative period is accepted")
	}
}

func TestValidatorsAreBelievedForTheTrustingPeriod(t *testing.T) {
	d := newDynasty(t, 60)
	now := d.at(12)
	trust := Trust{Period: 12 * time.Hour, Now: func() time.Time { return now }}
	v := d.verifier(trust, 12)

	now = now.Add(1)
	d.want(d.verifier(trust), d.proof(12, 0), ErrTrustExpired, "at height 0")

	// Each verified header renews the trust, but not in validators who have left.
	now = d.at(24)
	d.want(v, d.proof(24, 12), nil, "")
	d.want(v, d.forge(5, 0, nil), ErrTrustExpired, "at height 10")
	d.want(v, d.proof(11, 0), nil, "")
	now = d.at(37)
	d.want(v, d.proof(37, 24), ErrTrustExpired, "at height 24")
	d.want(v, d.proof(12, 0), nil, "")

	trust.Start = d.proof(30, 0)
	v = d.verifier(trust, 37)
	// A header from the future counts from when it was seen.
	d.want(v, d.proof(55, 37), nil, "")
	now = d.at(50)
	d.want(v, d.proof(56, 55), ErrTrustExpired, "13h")
}

func TestCheckpointsForgetHandoversLast(t *testing.T) {
	for _, term := range []consensus.Instance{1, 100} {
		const heights = 2 * maxCheckpoints
		kept := checkpoints{{}}
		for h := consensus.Instance(1); h <= heights; h += 64 {
			var added checkpoints
			for height := h; height < h+64; height++ {
				c := &checkpoint{height: height}
				if height%term == 0 {
					c.next[0] = 1
				}
				added = append(added, c)
			}
			kept = kept.with(len(kept), added...)
		}
		handovers := len(slices.DeleteFunc(slices.Clone(kept), func(c *checkpoint) bool { return !c.handsOver() }))
		if len(kept) != maxCheckpoints || kept.last().height != heights || handovers != min(heights/int(term), maxCheckpoints) || (kept[0].height == 0) != (term > 1) {
			t.Errorf("with terms of %d it keeps %d checkpoints from height %d, and %d handovers", term, len(kept), kept[0].height, handovers)
		}
	}
}
