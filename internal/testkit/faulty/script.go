package faulty

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// keptInstances is how many instances before the latest the script still plays in.
const keptInstances = 4

// Config describes a [Script].
type Config struct {
	// Genesis is of chain or psync. Its validators must not change.
	Genesis *genesis.Genesis
	Seed    uint64
	Habits  Habits
	// Keys speak at each step. Dust are keys with next to no stake, for the trickle alone.
	Keys, Dust []keys.Secret
	// Hosts each keep a link to every target. The caller closes them after Run.
	Hosts   []host.Host
	Targets []peer.AddrInfo
	// Logger is told of each move, but for the trickle.
	Logger *slog.Logger
}

// A Script plays all the faulty keys as one. It is safe for concurrent use.
type Script struct {
	cfg        Config
	keys, dust []signer
	outlets    []*outlet // one for each target

	mu        sync.Mutex
	rand      *rand.Rand
	instances map[consensus.Instance]*instance
	latest    consensus.Instance
	answered  int
	// announced is the latest height with a candidacy, and seed is its seed.
	announced consensus.Instance
	seed      consensus.Hash
	next      chain.Header
	belied    consensus.Claim
	effects   Effects
}

type signer struct {
	index  keys.Index
	prover eligibility.Prover
}

// An instance is what the script knows of one.
type instance struct {
	setup *consensus.Setup
	// draft is the header of an honest block, and nil in psync.
	draft     *chain.Header
	iteration consensus.Iteration
	silent    bool
	trickled  int // in this iteration
	// attempts has a value for each honest attempt at a step, and for each own proposal.
	attempts map[step][]consensus.Value
	// blocks are its own. One that it will never deliver is nil.
	blocks map[consensus.Value][]byte
	// sketches are false. parts complete those that name one transaction.
	sketches, parts map[consensus.Value][]byte
}

type step struct {
	kind      consensus.Kind
	iteration consensus.Iteration
}

// NewScript returns a script that sends nothing until Run. Each key must be a validator's.
func NewScript(cfg Config) *Script {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Script{cfg: cfg, instances: map[consensus.Instance]*instance{}}
	signers := func(secrets []keys.Secret) (list []signer) {
		for _, secret := range secrets {
			index, _ := cfg.Genesis.Roster().Find(cfg.Genesis.Lottery.PublicKey(secret))
			list = append(list, signer{index, cfg.Genesis.Lottery.NewProver(secret)})
		}
		return list
	}
	s.keys, s.dust = signers(cfg.Keys), signers(cfg.Dust)
	for _, target := range cfg.Targets {
		s.outlets = append(s.outlets, newOutlet(target))
	}
	return s
}

// Run keeps the links and the trickle going until ctx ends.
func (s *Script) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, h := range s.cfg.Hosts {
		tasks.Go(func() { s.serve(ctx, h) })
	}
	for s.cfg.Habits.Trickle > 0 && sleep(ctx, s.cfg.Habits.Trickle) {
		s.trickle()
	}
}

// SawDraft tells of the header of a block that an honest node is building. The script
// learns a height's seed from it, and what its own blocks must say.
func (s *Script) SawDraft(h chain.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.instances[h.Height] == nil {
		in := s.open(h.Height)
		in.draft, in.setup.Seed = &h, h.Seed
	}
}

// SawAttempt tells of an honest node's attempt. The first at each step is the script's cue.
func (s *Script) SawAttempt(k consensus.Instance, c consensus.Claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	in := s.instances[k]
	if in == nil && s.cfg.Genesis.Protocol() != eligibility.Chain {
		in = s.open(k)
	}
	if in == nil || c.Iteration == 0 {
		return
	}
	if c.Iteration > in.iteration {
		in.iteration, in.trickled = c.Iteration, 0
		s.cue(fmt.Sprint("quit ", k, c.Iteration))
		in.silent = in.silent || c.Iteration > 1 && s.chance(s.cfg.Habits.Quit)
	}
	at := step{c.Kind, c.Iteration}
	if in.attempts[at] = append(in.attempts[at], c.Value); len(in.attempts[at]) == 1 && !in.silent {
		s.plan(in, at)
	}
}

func (s *Script) open(k consensus.Instance) *instance {
	in := &instance{setup: s.cfg.Genesis.Setup(k), attempts: map[step][]consensus.Value{}, blocks: map[consensus.Value][]byte{}}
	in.sketches, in.parts = map[consensus.Value][]byte{}, map[consensus.Value][]byte{}
	s.instances[k], s.latest = in, max(s.latest, k)
	maps.DeleteFunc(s.instances, func(old consensus.Instance, _ *instance) bool { return old+keptInstances < s.latest })
	return in
}

// cue starts the draws for one move afresh, so that they do not depend on which other
// moves came first. The order of goroutines is not seeded, and a failure should repeat.
func (s *Script) cue(move string) {
	s.rand = rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, s.cfg.Seed, " ", move))))
}

func (s *Script) chance(p float64) bool { return s.rand.Float64() < p }

// audiences is everyone, or a split into two parts that are not empty.
func (s *Script) audiences() [][]*outlet {
	all := slices.Clone(s.outlets)
	if len(all) < 2 || !s.chance(s.cfg.Habits.Split) {
		return [][]*outlet{all}
	}
	s.rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	cut := 1 + s.rand.IntN(len(all)-1)
	return [][]*outlet{all[:cut], all[cut:]}
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
