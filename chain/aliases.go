package chain

import (
	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/chain/internal/execution"
	"github.com/tombola-bft/tombola/chain/internal/ledger"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

type (
	// Application is [app.Application].
	Application = app.Application
	// Base is [app.Base].
	Base = app.Base
	// Exporter is [app.Exporter].
	Exporter = app.Exporter
	// Reverter is [app.Reverter].
	Reverter = app.Reverter
	// Copier is [app.Copier].
	Copier = app.Copier
	// Governance is [app.Governance].
	Governance = app.Governance
	// Retainer is [app.Retainer].
	Retainer = app.Retainer
	// Snapshotter is [app.Snapshotter].
	Snapshotter = app.Snapshotter
	// PrunedError is [app.PrunedError].
	PrunedError = app.PrunedError
	// State is [app.State].
	State = app.State
	// Code is [app.Code].
	Code = app.Code
	// Result is [app.Result].
	Result = app.Result
	// Gas is [app.Gas].
	Gas = app.Gas
	// Admission is [app.Admission].
	Admission = app.Admission
	// Event is [app.Event].
	Event = app.Event
	// Attribute is [app.Attribute].
	Attribute = app.Attribute
	// Action is [app.Action].
	Action = app.Action
	// TxState is [app.TxState].
	TxState = app.TxState
	// NoReceiptError is [app.NoReceiptError].
	NoReceiptError = app.NoReceiptError
	// Outcome is [app.Outcome].
	Outcome = app.Outcome
	// Query is [app.Query].
	Query = app.Query
	// Answer is [app.Answer].
	Answer = app.Answer
	// Receipt is [app.Receipt].
	Receipt = app.Receipt
	// RefusedError is [app.RefusedError].
	RefusedError = app.RefusedError
	// DuplicateError is [app.DuplicateError].
	DuplicateError = app.DuplicateError
	// DivergenceError is [app.DivergenceError].
	DivergenceError = app.DivergenceError
)

type (
	// Block is [block.Block].
	Block = block.Block
	// Header is [block.Header].
	Header = block.Header
	// Signer is [block.Signer].
	Signer = block.Signer
	// Evidence is [block.Evidence].
	Evidence = block.Evidence
	// An Overview is a final block's Header, its number of Txs, its Size in bytes, and the
	// Committers in the certificate that this node stored.
	Overview = ledger.Overview
)

type (
	// Proof is [light.Proof].
	Proof = light.Proof
	// Handover is [light.Handover].
	Handover = light.Handover
	// Verifier is [light.Verifier].
	Verifier = light.Verifier
)

const (
	// MaxBlockTxs is the most transactions in a block, however small they are.
	MaxBlockTxs = block.MaxTxs
	// MaxAppHashSize is the longest hash of an application's state, in bytes.
	MaxAppHashSize = block.MaxAppHashSize
	// MaxEvidenceAge is how many heights after an offence a block may still report it.
	MaxEvidenceAge = block.MaxEvidenceAge
	// MaxProofSize is the limit on a proof as JSON, in bytes.
	MaxProofSize = light.MaxProofSize
	// MaxQuerySize is the most bytes in a query's path and data together.
	MaxQuerySize = execution.MaxQuerySize
)

// The values of [TxState].
const (
	TxWaiting = app.TxWaiting
	TxDropped = app.TxDropped
	TxUnknown = app.TxUnknown
)

// Again is [app.Again].
func Again(tx []byte) Action { return app.Again(tx) }

// NewEvent is [app.NewEvent].
func NewEvent(eventType string, keysAndValues ...string) Event {
	return app.NewEvent(eventType, keysAndValues...)
}

// TxHash names a transaction that has no key: it is the SHA-256 of its bytes.
func TxHash(tx []byte) consensus.Hash { return block.TxHash(tx) }

// ParseProof is [light.ParseProof].
func ParseProof(data []byte) (*Proof, error) { return light.ParseProof(data) }

// NewVerifier is [light.NewVerifier].
func NewVerifier(g *genesis.Genesis) *Verifier { return light.NewVerifier(g) }
