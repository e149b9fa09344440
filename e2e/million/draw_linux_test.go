package million

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io/fs"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

const (
	corruptShare = "1/5"
	// Relays stop at a quorum, so few tickets beyond it go far. One is drawn for so many in it.
	quorumPerSpare = 20
	// shelfLife is the genesis's clock tolerance, and so how long a node votes for the blocks.
	shelfLife = 365 * 24 * time.Hour
	// subject is the node under test. Nothing is drawn for it.
	subject keys.Index = 0
)

// A feed is a genesis and its first heights.
type feed struct {
	Validators int
	Start      time.Time
	Genesis    []byte
	Network    consensus.Hash
	Quorum     int
	Heights    []height
}

// A height is all that a network says in deciding an empty block in one iteration. Each
// ticket has one seat.
type height struct {
	Number              consensus.Instance
	Seed, Hash          consensus.Hash
	Block               []byte
	Candidacy, Proposal consensus.Ticket
	Votes, Commits      []consensus.Ticket
}

func (h *height) claim(kind consensus.Kind) consensus.Claim {
	return consensus.Claim{Kind: kind, Iteration: 1, Value: consensus.HashValue(h.Hash)}
}

func secretOf(i keys.Index) keys.Secret {
	var seed [32]byte
	binary.BigEndian.PutUint32(seed[:], uint32(i))
	return keys.FromSeed(seed)
}

// cachedFeed reads the file, or draws the feed and writes it there. The path may be empty.
func cachedFeed(t *testing.T, path string, validators, heights int) *feed {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		f := drawFeed(t, validators, heights)
		if path != "" {
			var b bytes.Buffer
			must.Do(gob.NewEncoder(&b).Encode(f))
			must.Do(durable.Replace(path, b.Bytes(), 0o644))
		}
		return f
	} else if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	var f feed
	switch err := gob.NewDecoder(bufio.NewReader(file)).Decode(&f); {
	case err != nil:
		t.Fatalf("%s is no cache of heights: %v", path, err)
	case f.Validators != validators || len(f.Heights) < heights:
		t.Fatalf("%s has %d heights of %d validators, not %d of %d: name another file", path, len(f.Heights), f.Validators, heights, validators)
	case time.Since(f.Start) > shelfLife:
		t.Fatalf("the blocks in %s are too old to vote for: delete it", path)
	}
	f.Heights = f.Heights[:heights]
	return &f
}

// drawFeed gives the same feed throughout a month. A block's time must be near the clock.
func drawFeed(t *testing.T, validators, heights int) *feed {
	lottery := eligibility.ECVRF()
	d := drawing{provers: make([]eligibility.Prover, validators)}
	o := genesis.Options{Version: genesis.Version2, Corrupt: must.Get(eligibility.ParseShare(corruptShare)), Chain: genesis.Chain{ClockTolerance: shelfLife}}
	for i := range keys.Index(validators) {
		d.provers[i] = lottery.NewProver(secretOf(i))
		o.Validators = append(o.Validators, genesis.Validator{Key: lottery.PublicKey(secretOf(i))})
	}
	year, month, _ := time.Now().UTC().Date()
	f := &feed{Validators: validators, Start: time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)}
	// One height in 150 has no proposer, and then another genesis is tried.
	for ; len(f.Heights) < heights; f.Heights = d.propose(t.Context(), heights) {
		f.Start = f.Start.Add(time.Second)
		o.Start = f.Start
		d.genesis = must.Get(genesis.New(o))
	}
	committee := d.genesis.Setup(1).Committee
	if !committee.Sampled() {
		t.Fatalf("%d validators are too few for a sampled committee", validators)
	}
	f.Genesis, f.Network, f.Quorum = must.Get(d.genesis.Encode()), d.genesis.ID(), int(committee.Quorum)
	for i := range f.Heights {
		h, enough := &f.Heights[i], f.Quorum+f.Quorum/quorumPerSpare
		h.Votes, h.Commits = d.winners(h, consensus.Vote, enough), d.winners(h, consensus.Commit, enough)
	}
	return f
}

type drawing struct {
	genesis *genesis.Genesis
	provers []eligibility.Prover
}

func (d *drawing) drawer(h *height) consensus.Drawer {
	setup := d.genesis.Setup(h.Number)
	setup.Seed = h.Seed
	return consensus.Drawer{Setup: setup}
}

// scan lets one validator after another draw, until done says that it has enough.
func (d *drawing) scan(h *height, done func(consensus.Drawer) bool) bool {
	drawer := d.drawer(h)
	for drawer.Self = subject + 1; int(drawer.Self) < len(d.provers); drawer.Self++ {
		if drawer.Prover = d.provers[drawer.Self]; done(drawer) {
			return true
		}
	}
	return false
}

func (d *drawing) winners(h *height, kind consensus.Kind, enough int) (tickets []consensus.Ticket) {
	d.scan(h, func(drawer consensus.Drawer) bool {
		if v, won := drawer.Draw(h.claim(kind)); won {
			tickets = append(tickets, v.Ticket())
		}
		return len(tickets) == enough
	})
	return tickets
}

// propose makes the blocks, each by the first validator that may. It stops early at a
// height where none does.
func (d *drawing) propose(ctx context.Context, count int) (heights []height) {
	g, app := d.genesis, kv.New()
	header := block.Header{
		Parent: g.ID(), Time: g.Start, Validators: g.Roster().Hash(), NextValidators: g.Roster().Hash(),
		AppHash: must.Get(app.Start(ctx, g)).Hash,
	}
	seed := seedOf(header.Parent[:])
	for len(heights) < count {
		h := height{Number: header.Height + 1, Seed: seed}
		var author consensus.Drawer
		if !d.scan(&h, func(drawer consensus.Drawer) bool {
			candidate, won := drawer.Candidacy()
			author, h.Candidacy = drawer, candidate.Ticket()
			return won
		}) {
			break
		}
		output, prove := author.Prover.Draw(author.Setup.SeedInput())
		header.Height, header.Time = h.Number, header.Time.Add(time.Second)
		header.Author, header.Seed, header.SeedProof = author.Self, seed, prove()
		b := &block.Block{Header: header}
		must.Do(block.Seal(b, nil))
		h.Block, h.Hash = b.Bytes(), b.Hash()
		proposal, _ := author.Draw(h.claim(consensus.Propose))
		h.Proposal = proposal.Ticket()
		heights = append(heights, h)

		header.Parent, header.AppHash, header.ResultsHash = h.Hash, must.Get(app.Apply(ctx, b)).Hash, noResults
		must.Do(app.Commit(ctx))
		seed = seedOf(seed[:], output[:])
	}
	return heights
}

// Package chain exports neither of these. A node refuses the blocks if they are wrong.
var noResults = consensus.Hash(sha256.Sum256([]byte("tombola/results/1\x00")))

func seedOf(parts ...[]byte) consensus.Hash {
	return sha256.Sum256(append([]byte("tombola/seed/1"), slices.Concat(parts...)...))
}
