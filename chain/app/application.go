// Package app is the contract between a chain and the application that it replicates:
// the interface, and the values and errors that pass through it. Package chain has each
// of them under the same name.
package app

import (
	"context"
	"slices"
	"strings"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

// An Application is the state machine that a chain replicates. Embed [Base] and
// write only Apply and Query, or more as needed.
//
// Calls never overlap, and none comes between an Apply and its Commit, so an
// application needs no lock, unless its [State] asks otherwise. It must not change what it is given. Any error but
// one from Query stops the node, unless it wraps [ErrInterrupted]; a bad
// transaction is not an error but a [Result] with a code.
type Application interface {
	// Start tells how far the application has come. The stored blocks after that
	// are then applied again, so one that keeps no state on disk says height 0,
	// and sets itself up from the genesis.
	Start(ctx context.Context, g *genesis.Genesis) (State, error)
	// CheckTxs returns a result for each transaction. Those with code 0 may wait in
	// the mempool. If again is set, they were accepted before the last block, and
	// since the last Start.
	CheckTxs(ctx context.Context, txs [][]byte, again bool) ([]Result, error)
	// Build chooses the transactions of a new block. The draft holds the oldest from each
	// source, in the order in which they were taken, and no hash yet. What it returns is cut
	// to room bytes.
	Build(ctx context.Context, draft *block.Block, room int) ([][]byte, error)
	// Check says whether to vote for a proposed block, which may never be final.
	// It must accept whatever Build makes.
	Check(ctx context.Context, b *block.Block) (bool, error)
	// Apply executes a final block, whether or not it was checked here. Every node
	// must get the same outcome. Nothing of it may reach the disk before Commit.
	Apply(ctx context.Context, b *block.Block) (Outcome, error)
	// Commit tells that the applied block is stored, so its effects may be too.
	Commit(ctx context.Context) error
	// Query reads the committed state.
	Query(ctx context.Context, q Query) (Answer, error)
}

// Governance is for an [Application] that can tell who may change its validators.
type Governance interface {
	// AnyoneMayChangeValidators makes a node that listens beyond loopback warn its operator.
	// It is called after Start, from any goroutine and beside other calls.
	AnyoneMayChangeValidators() bool
}

// State is where an application stands when it starts, and what it asks of the node.
type State struct {
	// Height is that of the last block committed, and Hash its outcome's. At
	// height 0 it is the hash of the initial state.
	Height consensus.Instance
	Hash   []byte
	// Recheck asks that waiting transactions be checked again after each block.
	Recheck bool
	// StoreFirst has each block stored before Apply, so that after a crash of the node it is the
	// next that the application gets. That costs a second write for each block.
	StoreFirst bool
	// BuildsRepeats lets Build add bytes that are in an earlier block, which are otherwise dropped.
	// They become a new action, so this needs genesis version 2.
	BuildsRepeats bool
	// Warnings go to the node's log.
	Warnings []string
	// Params, at height 0, are those of the first block. See [Outcome].
	Params []byte
	// Signers asks that blocks tell who signed their parent, where everyone votes.
	// That costs a ticket's size for each validator in each block. All nodes of a
	// network must ask alike.
	Signers bool
	// ConcurrentQueries is how many queries may run at once, beside any call but Start. Each
	// must then read one committed state, and give its height in the [Answer]. If they keep
	// a processor busy, leave one for the blocks.
	ConcurrentQueries int
	// ConcurrentChecks lets one call of CheckTxs run beside any other but Start. With
	// Recheck, none comes between a Commit and the checks that follow it, so each block then
	// waits for the call in progress.
	ConcurrentChecks bool
}

// A Code is an application's verdict on a transaction or a query. 0 is success.
type Code uint32

// A Result is what an application says of a transaction.
type Result struct {
	Code Code   `json:"code"`
	Data []byte `json:"data,omitempty"`
	// Log is for people, and Events for programs. Both are kept with the receipt. No hash
	// covers them, so a client has only the node's word for them.
	Log    string  `json:"log,omitempty"`
	Events []Event `json:"events,omitempty"`
	// Codespace names the part of the application whose Code this is. It and the rest are
	// kept as Log is.
	Codespace string `json:"codespace,omitempty"`
	Info      string `json:"info,omitempty"`
	GasWanted Gas    `json:"gas_wanted,omitempty"`
	GasUsed   Gas    `json:"gas_used,omitempty"`
}

// Gas is an application's own measure of work. The chain only keeps it.
type Gas int64

// An Admission tells how a transaction came to be in the mempool.
type Admission struct {
	// Result is what CheckTxs said, unless the mempool had the transaction already, as Known tells.
	Result Result
	Known  bool
}

// An Event is something that a transaction did, by which clients can filter a stream.
type Event struct {
	Type       string      `json:"type"`
	Attributes []Attribute `json:"attributes,omitempty"`
}

// An Attribute is one fact of an [Event].
type Attribute struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	// Unindexed keeps it out of the indexes of CometBFT's RPC.
	Unindexed bool `json:"unindexed,omitempty"`
}

// NewEvent takes keys and values in turn. A last key with no value gets an empty one.
func NewEvent(eventType string, keysAndValues ...string) Event {
	e := Event{Type: eventType}
	for pair := range slices.Chunk(keysAndValues, 2) {
		e.Attributes = append(e.Attributes, Attribute{Key: pair[0], Value: strings.Join(pair[1:], "")})
	}
	return e
}

// An Outcome is what came of a block. The next block commits to it, so a node whose
// application gives another one stops with a [DivergenceError].
type Outcome struct {
	// Hash sums up the state, in at most [block.MaxAppHashSize] bytes. It may be empty.
	Hash []byte
	// Results has one for each transaction, or none if all succeeded.
	Results []Result
	// Validators gives keys a new stake, from the genesis's ValidatorDelay heights
	// after this block. A stake of 0 removes the key. From genesis version 2 no change stops
	// the node, which logs what it could not follow.
	Validators []keys.Member
	// Events are the block's own. They are kept as a [Result]'s are.
	Events []Event
	// Params, unless empty, replace the block's Params in all later blocks. They are the
	// application's own rules for blocks, which it thus knows after a restart or a snapshot too.
	// They have at most [block.MaxParamsSize] bytes, and need genesis version 2.
	Params []byte
	// Warnings go to the node's log.
	Warnings []string
}

// A Query is a question to an application, which gives the fields their meaning.
type Query struct {
	Path string
	Data []byte
	// Height is that of the state to read, or 0 for the latest.
	Height consensus.Instance
	// Prove asks for Answer.Proof.
	Prove bool
	// Linearizable has the node first wait for a block that was made after the query came.
	// The answer then shows all that any node had told of by then. Applications ignore it.
	Linearizable bool
}

// An Answer is an application's reply to a [Query].
type Answer struct {
	Code  Code   `json:"code"`
	Log   string `json:"log,omitempty"`
	Value []byte `json:"value"`
	// Height is that of the state that was read. Left at 0, it is set to the latest.
	Height consensus.Instance `json:"height"`
	Proof  []byte             `json:"proof,omitempty"`
	// Codespace and Info are as in a [Result]. Key and Index tell where Value was found.
	Codespace string `json:"codespace,omitempty"`
	Info      string `json:"info,omitempty"`
	Key       []byte `json:"key,omitempty"`
	Index     int64  `json:"index,omitempty"`
}

// Base gives an [Application] every method but Apply and Query. With it, the state
// is in memory and is rebuilt from the blocks at each start, and every transaction
// is welcome.
type Base struct{}

// Start asks for all blocks.
func (Base) Start(context.Context, *genesis.Genesis) (State, error) { return State{}, nil }

// CheckTxs accepts all.
func (Base) CheckTxs(_ context.Context, txs [][]byte, _ bool) ([]Result, error) {
	return make([]Result, len(txs)), nil
}

// Build keeps the draft's transactions.
func (Base) Build(_ context.Context, draft *block.Block, _ int) ([][]byte, error) {
	return draft.Txs, nil
}

// Check accepts the block.
func (Base) Check(context.Context, *block.Block) (bool, error) { return true, nil }

// Commit does nothing.
func (Base) Commit(context.Context) error { return nil }

// A Receipt tells where a transaction is, and what came of it.
type Receipt struct {
	Height consensus.Instance `json:"height"`
	// Block is the hash of the block, and Tx that of the transaction.
	Block consensus.Hash `json:"hash"`
	Tx    consensus.Hash `json:"tx"`
	Index int            `json:"index"`
	Result
}
