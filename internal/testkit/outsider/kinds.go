package outsider

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/internal/testkit/rawpeer"
)

// A Kind is a way to misbehave. Every kind also subscribes to both topics and grafts.
type Kind string

// The kinds.
const (
	// Silent relays nothing, and answers as a peer that holds nothing.
	Silent Kind = "silent"
	// Deaf never reads a stream, and asks for more.
	Deaf Kind = "deaf"
	// Churn joins under one fresh id after another. Each asks for a place in the routing table.
	Churn Kind = "churn"
	// SilentTurncoat relays tickets at once to earn trust, and then falls silent, by turns.
	SilentTurncoat Kind = "silent-turncoat"
	// FloodingTurncoat does the same, but floods where the other is silent.
	FloodingTurncoat Kind = "flooding-turncoat"
	// ForgingTurncoat relays tickets too, and then forges ones that have yet to come.
	ForgingTurncoat Kind = "forging-turncoat"
	// FalseFriend is first with some tickets, all the time. Meanwhile it promises each block,
	// answers slowly or never, and leaves long answers unread.
	FalseFriend Kind = "false-friend"

	// FreshBundles sends valid transactions, one in each bundle.
	FreshBundles Kind = "fresh-bundles"
	// RepeatedBundles sends each valid transaction in many bundles.
	RepeatedBundles Kind = "repeated-bundles"
	// PaddedNotices pads valid notices with a protobuf field that nobody knows.
	PaddedNotices Kind = "padded-notices"
	// SmallTxs fills the mempool by count.
	SmallTxs Kind = "small-txs"
	// LargeTxs fills the mempool by size.
	LargeTxs Kind = "large-txs"
	// ValidatorChange asks for most of the stake for a key that never votes. That stops a
	// chain whose genesis lets anyone change the validators.
	ValidatorChange Kind = "validator-change"

	// FalseLinks sends runs that follow what does not exist, what it holds back, or each other.
	FalseLinks Kind = "false-links"
	// Echo sends others' transactions again at once, with false links or none.
	Echo Kind = "echo"
	// Barriers floods with them.
	Barriers Kind = "barriers"
	// BadEnvelopes sends malformed ones among valid transactions.
	BadEnvelopes Kind = "bad-envelopes"

	// PromisedBlocks says that it has each proposed block, and never delivers.
	PromisedBlocks Kind = "promised-blocks"
	// PromisedBundles names bundles, and never delivers.
	PromisedBundles Kind = "promised-bundles"
	// PromisedTickets offers everyone's tickets, and never delivers.
	PromisedTickets Kind = "promised-tickets"
	// FalseHeight claims decisions that it does not have.
	FalseHeight Kind = "false-height"
	// Stalling invites requests of every kind, and answers none.
	Stalling Kind = "stalling"
	// Trickling invites them too, and answers a few bytes at a time.
	Trickling Kind = "trickling"

	// RepeatedSender fills frames with one sender's ticket, real or forged.
	RepeatedSender Kind = "repeated-sender"
	// Replay sends overheard frames again.
	Replay Kind = "replay"
	// Rumours tells of instances that nobody has begun.
	Rumours Kind = "rumours"

	// RequestFlood asks for the longest answers.
	RequestFlood Kind = "request-flood"
	// ControlFlood sends GossipSub's control messages and subscriptions.
	ControlFlood Kind = "control-flood"
	// StreamFlood opens streams of every protocol, and leaves them idle or resets them.
	StreamFlood Kind = "stream-flood"
	// UnknownRequests sends requests and notices that only a release yet to come could read.
	UnknownRequests Kind = "unknown-requests"
	// AddressSeeker asks the DHT for addresses. It notes whose they are, and dials none.
	AddressSeeker Kind = "address-seeker"
)

// Kinds lists them all, by name.
var Kinds = slices.Sorted(maps.Keys(behaviours))

// A behaviour is a kind with its parameters drawn.
type behaviour struct {
	// acts run side by side on each link.
	acts []act
	// listens makes the outsider follow the agreement, and hear is given each new ticket's frame.
	listens bool
	hear    func(id *identity, from peer.ID, f rawpeer.Frame)
	// notice is given each notice of transactions, and must not block.
	notice func(from peer.ID, n rawpeer.Notice)
	answer answerer
	deaf   bool
	// offersDHT has it say that it serves the DHT, and answer no query.
	offersDHT bool
	// lifetime ends each identity, unless it is 0.
	lifetime time.Duration
}

var behaviours = map[Kind]func(*outsider) behaviour{
	Silent:           func(*outsider) behaviour { return behaviour{} },
	Deaf:             deaf,
	Churn:            churn,
	SilentTurncoat:   silentTurncoat,
	FloodingTurncoat: floodingTurncoat,
	ForgingTurncoat:  forgingTurncoat,
	FalseFriend:      falseFriend,
	FreshBundles:     freshBundles,
	RepeatedBundles:  repeatedBundles,
	PaddedNotices:    paddedNotices,
	SmallTxs:         smallTxs,
	LargeTxs:         largeTxs,
	ValidatorChange:  validatorChange,
	FalseLinks:       falseLinks,
	Echo:             echo,
	Barriers:         barriers,
	BadEnvelopes:     badEnvelopes,
	PromisedBlocks:   promisedBlocks,
	PromisedBundles:  promisedBundles,
	PromisedTickets:  promisedTickets,
	FalseHeight:      falseHeight,
	Stalling:         func(o *outsider) behaviour { return inviting(o, stall(o)) },
	Trickling:        func(o *outsider) behaviour { return inviting(o, trickle(o)) },
	RepeatedSender:   repeatedSender,
	Replay:           replay,
	Rumours:          rumours,
	RequestFlood:     requestFlood,
	ControlFlood:     controlFlood,
	StreamFlood:      streamFlood,
	UnknownRequests:  unknownRequests,
	AddressSeeker:    addressSeeker,
}

func doing(acts ...act) behaviour { return behaviour{acts: acts} }

func churn(o *outsider) behaviour {
	return behaviour{offersDHT: true, lifetime: between(o, 400*time.Millisecond, 2500*time.Millisecond)}
}
