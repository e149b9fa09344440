package node

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// These keep a Status small, whatever peers send.
const (
	listedInstances = 16
	listedCounts    = 16
)

// Status is a node's state at one moment. As JSON it is what GET /status returns.
type Status struct {
	// Ready is whether the node is fit to serve. If it is not, Reason says why.
	Ready  bool   `json:"ready"`
	Reason string `json:"reason"`
	// Voting is whether the node's key may vote. If it may not, VotingReason says why.
	Voting       bool   `json:"voting"`
	VotingReason string `json:"voting_reason"`
	// Warnings tell of trouble that may not have stopped anything yet.
	Warnings []string `json:"warnings"`

	Name      string               `json:"name"`
	NetworkID consensus.Hash       `json:"network_id"`
	Protocol  eligibility.Protocol `json:"protocol"`
	// Validators and Committee are those of the present height.
	Validators int                   `json:"validators"`
	Committee  eligibility.Committee `json:"committee"`
	Key        keys.PublicKey        `json:"key,omitempty"`
	Started    time.Time             `json:"started"`
	// Absent has the first 16 of the AbsentCount validators whose tickets have stopped coming.
	Absent      []Validator `json:"absent"`
	AbsentCount int         `json:"absent_count"`
	AbsentStake keys.Stake  `json:"absent_stake"`

	PeerID    peer.ID  `json:"peer_id"`
	Addresses []string `json:"addresses"`
	Peers     int      `json:"peers"`
	PeerList  []Peer   `json:"peer_list"`
	// ClockSkewSeconds is how far the node's clock is ahead of its median peer's.
	ClockSkewSeconds float64 `json:"clock_skew_seconds"`

	// Height is that of the last block, or the highest instance decided.
	Height consensus.Instance `json:"height"`
	// OldestBlock is the lowest height of a chain that the node has not pruned.
	OldestBlock consensus.Instance `json:"oldest_block,omitempty"`
	// Hash is that of the last block, and AppHash the application's after it.
	Hash    string `json:"hash"`
	AppHash string `json:"app_hash,omitempty"`
	// BlockTime is the last block's own time.
	BlockTime time.Time `json:"block_time,omitzero"`
	// LastDecision is zero if there has been none since the node started.
	LastDecision time.Time `json:"last_decision,omitzero"`
	// Resting is whether an idle chain waits for a transaction.
	Resting bool `json:"resting"`
	// Recent has the latest decisions or blocks since then, the newest first.
	Recent []Event `json:"recent"`
	// Open has the first 16 of the OpenCount instances under way. A chain has one.
	Open      []Progress `json:"open"`
	OpenCount int        `json:"open_count"`
	// NextInstance is the first that can still take an input in sync or phase-king,
	// until NextStart. Both are zero in the other protocols.
	NextInstance *consensus.Instance `json:"next_instance,omitempty"`
	NextStart    time.Time           `json:"next_start,omitzero"`

	MempoolTxs   int `json:"mempool_txs"`
	MempoolBytes int `json:"mempool_bytes"`

	// woke is when the rest before the next block ended, or zero.
	woke time.Time
	// stake is that of all validators.
	stake keys.Stake
}

// A Peer is a connected node of the same network.
type Peer struct {
	ID peer.ID `json:"id"`
	// Address is empty for a private peer.
	Address string `json:"address"`
	Inbound bool   `json:"inbound"`
	// Mesh is whether this node sends it tickets.
	Mesh bool `json:"mesh"`
	// Friend is whether the settings name it, or it has lately been first with valid tickets.
	Friend bool `json:"friend"`
}

// Progress is how far an open instance or height has come.
type Progress struct {
	Instance  consensus.Instance  `json:"instance"`
	Iteration consensus.Iteration `json:"iteration"`
	// Input is nil if the node has none.
	Input *consensus.Bit `json:"input,omitempty"`
	// Abstained says why the node no longer votes in it, if so.
	Abstained string `json:"abstained,omitempty"`
	// Tickets has the latest 16 claims for which the node holds any.
	Tickets []Count `json:"tickets"`
}

// A Count sets the seats held for one claim against those that make a certificate.
type Count struct {
	Kind      string              `json:"kind"`
	Iteration consensus.Iteration `json:"iteration"`
	// Value is a bit, a block's hash, or "-" for none.
	Value  string            `json:"value"`
	Seats  eligibility.Seats `json:"seats"`
	Needed eligibility.Seats `json:"needed"`
}

// Status reports on the node, also after it has stopped.
func (n *Node) Status() Status {
	s := Status{
		Name: n.genesis.Name, NetworkID: n.genesis.ID(), Protocol: n.protocol(), Started: n.started,
		PeerID: n.network.Host().ID(), ClockSkewSeconds: n.network.ClockSkew().Round(time.Millisecond).Seconds(),
		Recent: n.feed.latest(), LastDecision: n.feed.lastTime(),
		// Lists are never null in JSON.
		Warnings: []string{}, Addresses: []string{}, PeerList: []Peer{}, Open: []Progress{},
	}
	for _, addr := range n.Addrs() {
		s.Addresses = append(s.Addresses, addr.String())
	}
	for _, p := range n.network.Peers() {
		s.PeerList = append(s.PeerList, Peer{ID: p.ID, Address: p.Addr.String(), Inbound: p.Inbound, Mesh: p.Mesh, Friend: p.Friend})
	}
	s.Peers = len(s.PeerList)
	validators := n.genesis.Roster()
	if n.chain != nil {
		validators = n.describeChain(&s)
	} else {
		n.agreements.describe(&s)
	}
	s.stake = validators.Total()
	n.describeKey(&s)
	n.describeSigning(&s)
	n.describeAbsent(&s)
	n.setReadiness(&s, validators)
	return s
}

func (n *Node) describeKey(s *Status) {
	if n.voter == nil {
		s.Voting, s.VotingReason = false, "it is an observer: it has no validator key"
		return
	}
	s.Key = n.voter.Key()
	if reason := n.haltReason(); reason != "" {
		s.Voting, s.VotingReason = false, reason
	} else if !s.Voting {
		s.VotingReason = cmp.Or(s.VotingReason, "it is an observer: its key is not in the validator set")
	}
}

func (n *Node) describeChain(s *Status) (validators *keys.Roster) {
	c := n.chain.Status()
	s.Height, s.Validators, s.Committee = c.Height, c.Validators.Len(), c.Committee
	s.Voting, s.VotingReason, s.MempoolTxs, s.MempoolBytes = c.Voting, c.Reason, c.Pending, c.PendingBytes
	s.Resting, s.woke = c.Resting, c.WokeAt
	s.OldestBlock = c.Oldest
	if c.Height >= n.genesis.FirstHeight() {
		s.Hash, s.AppHash, s.BlockTime = c.Hash.String(), fmt.Sprintf("%x", c.AppHash), c.Time
	}
	s.Open, s.OpenCount = append(s.Open, progressOf(c.Height+1, c.Progress)), 1
	return c.Validators
}

func (a *agreements) describe(s *Status) {
	g := a.n.genesis
	s.Validators, s.Committee = g.Roster().Len(), g.Committee
	s.Height, _ = a.store.Highest()
	if a.n.voter != nil {
		_, s.Voting = g.Roster().Find(a.n.voter.Key())
	}
	if a.n.synchronous() {
		next := g.Next(time.Now())
		s.NextInstance, s.NextStart = &next, g.StartOf(next)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	s.OpenCount = len(a.open)
	for _, k := range slices.Sorted(maps.Keys(a.open))[:min(len(a.open), listedInstances)] {
		s.Open = append(s.Open, a.open[k].progress())
	}
}

// Progress reports on agreement instance k, if it is open at this node.
func (n *Node) Progress(k consensus.Instance) (Progress, bool) {
	if n.agreements == nil {
		return Progress{}, false
	}
	n.agreements.mu.Lock()
	defer n.agreements.mu.Unlock()
	if in := n.agreements.open[k]; in != nil {
		return in.progress(), true
	}
	return Progress{}, false
}

// progress needs the lock of agreements.
func (in *instance) progress() Progress {
	p := progressOf(in.number, in.engine.Progress())
	if bit, ok := in.input.Bit(); ok {
		p.Input = &bit
	}
	return p
}

func progressOf(k consensus.Instance, from engine.Progress) Progress {
	p := Progress{Instance: k, Iteration: max(from.Iteration, 1), Abstained: from.Abstained, Tickets: []Count{}}
	for _, c := range from.Counts[max(0, len(from.Counts)-listedCounts):] {
		p.Tickets = append(p.Tickets, Count{c.Claim.Kind.String(), c.Claim.Iteration, c.Claim.Value.String(), c.Seats, c.Needed})
	}
	return p
}
