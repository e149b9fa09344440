package client

import (
	"encoding/json"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A Block is the answer of /blocks/{height}. Its proof has the whole header.
type Block struct {
	Height consensus.Instance `json:"height"`
	Hash   consensus.Hash     `json:"hash"`
	Time   time.Time          `json:"time"`
	Parent consensus.Hash     `json:"parent"`
	Author keys.Index         `json:"author"`
	Txs    [][]byte           `json:"txs"`
	// TxHashes names each of Txs, as its receipt does.
	TxHashes []consensus.Hash `json:"tx_hashes"`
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
	Code   app.Code           `json:"code"`
	Log    string             `json:"log,omitempty"`
	Data   []byte             `json:"data,omitempty"`
	Events []app.Event        `json:"events,omitempty"`
	// The rest is as in [app.Result].
	Codespace string  `json:"codespace,omitempty"`
	Info      string  `json:"info,omitempty"`
	GasWanted app.Gas `json:"gas_wanted,omitempty"`
	GasUsed   app.Gas `json:"gas_used,omitempty"`
}

// A Header is a block without its transactions.
type Header struct {
	Height consensus.Instance `json:"height"`
	Hash   consensus.Hash     `json:"hash"`
	Time   time.Time          `json:"time"`
	Parent consensus.Hash     `json:"parent"`
	Author keys.Index         `json:"author"`
	// AppHash is the application's state after the parent, in hexadecimal.
	AppHash string `json:"app_hash"`
	TxCount int    `json:"tx_count"`
	Size    int    `json:"size"`
}

// Headers is the answer of /blocks.
type Headers struct {
	Blocks []Header `json:"blocks"`
	// Latest is the height of the peer's last block.
	Latest consensus.Instance `json:"latest"`
}

// Mempool is the answer of /mempool. Count and Bytes are those of all that waits.
type Mempool struct {
	Count int       `json:"count"`
	Bytes int       `json:"bytes"`
	Txs   []Waiting `json:"txs"`
}

// A Waiting transaction is in the mempool.
type Waiting struct {
	Tx   consensus.Hash `json:"tx"`
	Size int            `json:"size"`
	// Data is its bytes. It is left out once the answer holds 4 MiB of them.
	Data []byte `json:"data,omitempty"`
}

// Settings is the answer of /config. It has each key of config.toml, with its value as JSON.
type Settings struct {
	Settings map[string]json.RawMessage `json:"settings"`
}

// Pending names a transaction that is in the mempool.
type Pending struct {
	Tx consensus.Hash `json:"tx"`
	// Key is the action's, with which it can be retried.
	Key string `json:"key,omitempty"`
}

// An Answer is the application's reply to a query.
type Answer struct {
	Height consensus.Instance `json:"height"`
	// Text is the value, if that is UTF-8.
	Text  *string `json:"value,omitempty"`
	Value []byte  `json:"value_base64"`
	Log   string  `json:"log,omitempty"`
	Proof []byte  `json:"proof,omitempty"`
	// Key and Info are as in [app.Answer].
	Key  []byte `json:"key_base64,omitempty"`
	Info string `json:"info,omitempty"`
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
