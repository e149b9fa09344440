package client

import (
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

// An Error is the body of every refusal.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// Progress comes with an agreement that is still open.
	Progress *node.Progress `json:"progress,omitempty"`
	// Receipt comes with a transaction that was applied before.
	Receipt *Receipt `json:"receipt,omitempty"`
	// Code is the application's, if the refusal was.
	Code uint32 `json:"code,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// A Block is the answer of /blocks/{height}. Its proof has the whole header.
type Block struct {
	Height consensus.Instance `json:"height"`
	Hash   consensus.Hash     `json:"hash"`
	Time   time.Time          `json:"time"`
	Parent consensus.Hash     `json:"parent"`
	Author keys.Index         `json:"author"`
	Txs    [][]byte           `json:"txs"`
	// Evidence is how many equivocations the block reports.
	Evidence int `json:"evidence"`
}

// A Receipt tells what became of a transaction.
type Receipt struct {
	// Height and Hash are those of its block.
	Height consensus.Instance `json:"height"`
	Hash   consensus.Hash     `json:"hash"`
	Tx     consensus.Hash     `json:"tx"`
	Index  int                `json:"index"`
	Code   uint32             `json:"code"`
	Log    string             `json:"log,omitempty"`
	Data   []byte             `json:"data,omitempty"`
}

// Pending names a transaction that is in the mempool.
type Pending struct {
	Tx consensus.Hash `json:"tx"`
}

// An Answer is the application's reply to a query.
type Answer struct {
	Height consensus.Instance `json:"height"`
	// Text is the value, if that is UTF-8.
	Text  *string `json:"value,omitempty"`
	Value []byte  `json:"value_base64"`
	Log   string  `json:"log,omitempty"`
	Proof []byte  `json:"proof,omitempty"`
}

// Evidence is the answer of /evidence.
type Evidence struct {
	Offences []Offence `json:"evidence"`
}

// An Offence is a validator's two tickets for different blocks in one step.
type Offence struct {
	Height    consensus.Instance  `json:"height"`
	Validator keys.Index          `json:"validator"`
	Key       keys.PublicKey      `json:"key"`
	Kind      string              `json:"kind"`
	Iteration consensus.Iteration `json:"iteration"`
	Blocks    [2]consensus.Hash   `json:"blocks"`
	Proofs    [2][]byte           `json:"proofs"`
}
