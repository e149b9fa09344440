package wholenode

import (
	"crypto/sha256"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/testkit/faulty"
	"github.com/tombola-bft/tombola/internal/testkit/virtualnet"
	"github.com/tombola-bft/tombola/keys"
)

type (
	seed uint64
	// A nodeID is a place in a plan's nodes, and the number of the node's machine.
	nodeID int
)

func (id nodeID) String() string { return fmt.Sprintf("n%d", int(id)) }

type role string

const (
	honest   role = "honest"
	scripted role = "script"
	twinned  role = "twins"
	// A rogue never votes. It does as an outsider does, under the id that its static peers trust.
	rogue role = "rogue"
	// absent is a faulty validator that has been left out.
	absent role = "absent"
)

// A plan is all that a seed decides.
type plan struct {
	seed     seed
	protocol eligibility.Protocol
	// firstGenesis keeps a chain to the rules of the first release.
	firstGenesis bool
	// storeFirst has blocks stored before they are applied, as an ABCI application does.
	storeFirst bool
	// real asks for ECVRF and synced files.
	real bool
	// sampledFor is the corrupt share of a sampled committee, or 0 if everyone votes.
	sampledFor percent
	nodes      []nodePlan
	dust       int
	habits     faulty.Habits

	topology topology
	// firewalled lets honest nodes reach only their static peers among each other.
	firewalled bool

	timing   consensus.Timing
	interval time.Duration
	// rest is how long an idle chain waits for a transaction, or 0.
	rest     time.Duration
	maxBlock int
	txSize   int
	txPause  time.Duration

	troubles  []trouble
	healAt    time.Duration
	outsiders []outsiderPlan
}

type percent int

type nodePlan struct {
	role  role
	stake keys.Stake // 0 for a sentry or an observer
	// reach is the node's part of the delay of each of its links.
	reach  time.Duration
	uplink virtualnet.Speed
	// skew is its clock's lasting error.
	skew      time.Duration
	static    []nodeID
	bootstrap []nodeID
	// hidden is for a validator that only its sentries can reach.
	hidden bool
}

// A draw is a source of choices. Each part of a plan has its own, so that a change to one
// part leaves the others of each seed as they were.
type draw struct{ *rand.Rand }

func (s seed) draw(part string) draw {
	return draw{rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, s, " ", part))))}
}

func (s seed) secret(use string, i int) keys.Secret {
	return keys.FromSeed(sha256.Sum256(fmt.Append(nil, s, " ", use, " ", i)))
}

func among[T any](d draw, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d draw) oneIn(n int) bool { return d.IntN(n) == 0 }

// between is as likely to fall in each doubling of the range.
func (d draw) between(least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), d.Float64())).Round(least / 10)
}

// eitherWay is between, with a drawn sign.
func (d draw) eitherWay(least, most time.Duration) time.Duration {
	sign := among(d, -1, 1)
	return time.Duration(sign) * d.between(least, most)
}

func drawPlan(s seed) *plan {
	d := s.draw("network")
	p := &plan{seed: s, protocol: among(d, eligibility.Chain, eligibility.Chain, eligibility.Chain, eligibility.PartialSync)}
	size := among(d, 4, 4, 4, 4, 4, 5, 5, 6, 7, 4+d.IntN(13))
	p.real, p.sampledFor = d.oneIn(2*size), among[percent](d, 0, 0, 0, 0, 10, 20)
	p.topology = among(d, fullMesh, fullMesh, fullMesh, sparse, line, sentries, bootstrapOnly)
	keyless := 0
	if p.topology == sentries {
		keyless = max(2, size/4)
		size = max(size, 4+keyless)
	} else if size > 4 && d.oneIn(4) {
		keyless = 1
	}
	p.firstGenesis = p.protocol != eligibility.Chain || s.draw("version").oneIn(4)
	p.storeFirst = s.draw("store").oneIn(3)
	p.drawNodes(d, size, keyless)
	p.drawFaulty(s.draw("faulty"))
	p.drawTopology(s.draw("topology"))
	p.drawTiming(s.draw("timing"))
	p.drawTroubles(s.draw("trouble"))
	p.drawOutsiders(s.draw("outsiders"))
	p.drawRogues(s.draw("rogues"))
	p.drawSurge(s.draw("surge"))
	p.drawRest(s.draw("rest"))
	return p
}

// drawNodes puts those with no key first.
func (p *plan) drawNodes(d draw, size, keyless int) {
	skewed, farthest := d.oneIn(3), among(d, time.Millisecond, 10*time.Millisecond, 60*time.Millisecond)
	slowest := among(d, 10, 100, 100, 1000) * int(virtualnet.Mbps)
	for i := range size {
		n := nodePlan{
			role: honest, stake: 1000, reach: d.between(farthest/6, farthest),
			uplink: virtualnet.Speed(slowest * among(d, 1, 1, 10)), skew: d.eitherWay(time.Millisecond, 200*time.Millisecond),
		}
		if skewed {
			n.stake = keys.Stake(300 * math.Pow(12, d.Float64()))
		}
		if i < keyless {
			n.stake = 0
		}
		p.nodes = append(p.nodes, n)
	}
}

// drawFaulty corrupts validators in a random order for as long as the bound allows, and
// spends some of what is left on dust.
func (p *plan) drawFaulty(d draw) {
	kind, mixed := among(d, honest, honest, scripted, scripted, scripted, scripted, twinned, rogue), d.oneIn(6)
	p.habits = faulty.DrawHabits(d.Rand)
	if kind == honest {
		return
	}
	for _, i := range d.Perm(len(p.nodes)) {
		if n := &p.nodes[i]; n.stake > 0 {
			if n.role = kind; mixed {
				n.role = among(d, scripted, twinned, rogue)
			}
			if !p.withinBound() {
				n.role = honest
			}
		}
	}
	if p.hasScript() && !d.oneIn(4) {
		for p.dust = 20 + d.IntN(100); !p.withinBound(); {
			p.dust--
		}
	}
}

func (p *plan) withinBound() bool {
	corrupt, total := p.stakes()
	if p.sampledFor > 0 {
		return 100*corrupt <= keys.Stake(p.sampledFor)*total
	}
	return 3*corrupt < total
}

func (p *plan) stakes() (corrupt, total keys.Stake) {
	corrupt, total = keys.Stake(p.dust), keys.Stake(p.dust)
	for _, n := range p.nodes {
		if total += n.stake; n.role != honest {
			corrupt += n.stake
		}
	}
	return corrupt, total
}

func (p *plan) faultyShare() float64 {
	corrupt, total := p.stakes()
	return float64(corrupt) / float64(total)
}

func (p *plan) with(roles ...role) (ids []nodeID) {
	for i, n := range p.nodes {
		if slices.Contains(roles, n.role) {
			ids = append(ids, nodeID(i))
		}
	}
	return ids
}

// drawTiming sets the step as an operator would: long enough for a ticket and a full block
// to cross the honest nodes' longest path.
func (p *plan) drawTiming(d draw) {
	var delay time.Duration
	uplink := virtualnet.Speed(math.MaxInt64)
	for _, n := range p.nodes {
		delay, uplink = max(delay, 2*n.reach), min(uplink, n.uplink)
	}
	sending := func() time.Duration {
		return time.Duration(8*p.maxBlock*len(p.nodes)) * time.Second / time.Duration(uplink)
	}
	for p.maxBlock = among(d, 16<<10, 64<<10, 1<<20, 4<<20); p.maxBlock > 16<<10 && sending() > 300*time.Millisecond; {
		p.maxBlock /= 4
	}
	// A large block is announced, asked for and sent, and its window opens a round trip at a time.
	hop := delay*time.Duration(3+p.maxBlock>>17) + sending()
	step := max(among(d, 200*time.Millisecond, 500*time.Millisecond, 500*time.Millisecond), time.Duration(p.diameter())*hop).Round(time.Millisecond)
	p.timing = consensus.Timing{Step: step, Window: step / 2, Cap: time.Duration(among(d, 2, 2, 4)) * step}
	p.interval = among(d, 500*time.Millisecond, time.Second, 2*time.Second)
	if delay > 50*time.Millisecond && d.oneIn(3) {
		p.interval = 0
	}
	p.txSize, p.txPause = min(among(d, 32, 300, 3000, 100_000), p.maxBlock/8), among(d, p.pace()/3, p.pace(), 3*p.pace())
}

// drawRest leaves time between transactions for the chain to come to rest. The rest is longer than
// any allowance, so a chain that fails to wake fails the run.
func (p *plan) drawRest(d draw) {
	if p.protocol == eligibility.Chain && !p.firstGenesis && d.oneIn(4) {
		p.rest, p.txPause = time.Hour, 3*p.pace()
	}
}

// pace is about the time between blocks when nothing goes wrong.
func (p *plan) pace() time.Duration { return p.interval + p.timing.Step }

func (p *plan) lottery() eligibility.Lottery {
	if p.real {
		return eligibility.ECVRF()
	}
	return eligibility.Ideal(uint64(p.seed))
}

func (p *plan) key(id nodeID) keys.Secret {
	if p.nodes[id].stake == 0 {
		return keys.Secret{}
	}
	return p.seed.secret("key", int(id))
}

func (p *plan) dustKeys() (secrets []keys.Secret) {
	for i := range p.dust {
		secrets = append(secrets, p.seed.secret("dust", i))
	}
	return secrets
}

// genesis starts at the present moment.
func (p *plan) genesis() (*genesis.Genesis, error) {
	o := genesis.Options{Protocol: p.protocol, Lottery: p.lottery(), Timing: p.timing}
	for i, n := range p.nodes {
		if n.stake > 0 {
			o.Validators = append(o.Validators, genesis.Validator{Key: o.Lottery.PublicKey(p.key(nodeID(i))), Stake: n.stake})
		}
	}
	o.Validators = append(o.Validators, genesis.ValidatorsOf(o.Lottery, p.dustKeys()...)...)
	if p.protocol == eligibility.Chain {
		o.Chain = genesis.Chain{MaxBlockSize: p.maxBlock, BlockInterval: p.interval}
		setRest(&o.Chain, p.rest)
	}
	setVersion(&o, p.firstGenesis)
	if p.sampledFor == 0 {
		return genesis.New(o)
	}
	// At 30 bits the committee is a fraction of the stake, and a fork by bad luck is still out of reach.
	o.Security = 30
	if p.protocol == eligibility.Chain {
		_, o.SizedFor = p.stakes()
	}
	if err := o.Corrupt.UnmarshalText(fmt.Appendf(nil, "%d%%", p.sampledFor)); err != nil {
		return nil, err
	}
	return genesis.New(o)
}

func (p *plan) String() string {
	var b strings.Builder
	committee := "everyone votes"
	if p.sampledFor > 0 {
		committee = fmt.Sprintf("sampled for %d%%", p.sampledFor)
	}
	fmt.Fprintf(&b, "seed %d: %s, first genesis %v, %s, lottery %s; %s, firewalled %v, store first %v\n", p.seed, p.protocol, p.firstGenesis, committee, p.lottery().Name(), p.topology, p.firewalled, p.storeFirst)
	fmt.Fprintf(&b, "  step %s, cap %s, interval %s, rest %s; blocks up to %d bytes, a transaction of %d every %s\n",
		p.timing.Step, p.timing.Cap, p.interval, p.rest, p.maxBlock, p.txSize, p.txPause.Round(time.Millisecond))
	for i, n := range p.nodes {
		fmt.Fprintf(&b, "  %s %s: stake %d, %s to the core, %d Mbit/s, clock %s, static %v, bootstrap %v, hidden %v\n",
			nodeID(i), n.role, n.stake, n.reach, n.uplink/virtualnet.Mbps, n.skew, n.static, n.bootstrap, n.hidden)
	}
	if p.hasScript() {
		fmt.Fprintf(&b, "  script: %d dust keys, %+v\n", p.dust, p.habits)
	}
	for _, o := range p.outsiders {
		fmt.Fprintf(&b, "  %s\n", o)
	}
	for _, t := range p.troubles {
		fmt.Fprintf(&b, "  %s\n", t)
	}
	fmt.Fprintf(&b, "  at %s: healed", p.healAt)
	return b.String()
}

func (p *plan) hasScript() bool { return len(p.with(scripted)) > 0 }
