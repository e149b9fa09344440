// Package block has a chain's blocks, headers and evidence, and their one encoding. It
// needs no store, engine or network. Packages chain and light use these types.
package block

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"math/bits"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

const (
	// MaxTxs is the most transactions in a block, however small they are.
	MaxTxs = 1 << 17
	// MaxParamsSize is the most bytes in a block's Params.
	MaxParamsSize = 1 << 10

	txsDomain    = "tombola/txs/1"
	extrasDomain = "tombola/extras/1"
)

// ErrTooLarge is wrapped by the error for anything that is over its limit.
var ErrTooLarge = errors.New("too large")

// A Block is a header and what it commits to. Once sealed or decoded, it is read-only.
type Block struct {
	Header
	// Txs are the bytes that clients sent.
	Txs [][]byte
	// Evidence is of earlier heights. No offence is in two blocks.
	Evidence []Evidence
	// Params are the last that the application gave before this block, if any.
	Params []byte

	// AuthorKey, Bonded and Signers are looked up by the chain, and are not in the block's bytes.
	AuthorKey keys.PublicKey
	// Bonded is who would have been the parent's validators if changes took two heights, whatever
	// the genesis's delay. It is nil in the first block, in genesis version 1, and while the
	// application has left no validator.
	Bonded *keys.Roster
	// Signers lists the parent's validators in their order. It is empty unless the
	// application set State.Signers and everyone voted on the parent, so that
	// nobody is punished for not being drawn.
	Signers []Signer
	// LastCommit holds the signers' tickets.
	LastCommit consensus.Certificate

	entries  [][]byte         // nil if they are Txs
	txHashes []consensus.Hash // of the entries
	encoded  []byte
}

// A Signer is a validator of a block's parent.
type Signer struct {
	keys.Member
	// Signed tells that the block's author held its Commit for the parent.
	Signed bool
}

// Size is the length of the encoded block, in bytes.
func (b *Block) Size() int { return len(b.encoded) }

// Bytes is the encoded block. It is read-only.
func (b *Block) Bytes() []byte { return b.encoded }

// TxHashes names each of Txs, as its receipt does. It is read-only.
func (b *Block) TxHashes() []consensus.Hash { return b.txHashes[:min(len(b.Txs), len(b.txHashes))] }

// EntryHashes names each of the entries. It is read-only.
func (b *Block) EntryHashes() []consensus.Hash { return b.txHashes }

// TxHash names a transaction: it is the SHA-256 of its bytes.
func TxHash(tx []byte) consensus.Hash { return sha256.Sum256(tx) }

func hashEach(txs [][]byte) []consensus.Hash {
	hashes := make([]consensus.Hash, len(txs))
	for i, tx := range txs {
		hashes[i] = TxHash(tx)
	}
	return hashes
}

func hashOfTxs(hashes []consensus.Hash) consensus.Hash {
	sum := sha256.New()
	sum.Write([]byte(txsDomain))
	for i := range hashes {
		sum.Write(hashes[i][:])
	}
	return consensus.Hash(sum.Sum(nil))
}

func hashOfExtras(extras []byte) consensus.Hash {
	return sha256.Sum256(append([]byte(extrasDomain), extras...))
}

// TxCost is what a transaction takes of a block, with its length.
func TxCost(tx []byte) int { return len(tx) + (bits.Len(uint(len(tx))|1)+6)/7 }

func (b *Block) extras() ([]byte, error) {
	commit, err := b.LastCommit.AppendBinary(nil)
	extras := wire.AppendUint(wire.AppendBytes(nil, commit), len(b.Evidence))
	for _, e := range b.Evidence {
		extras = e.appendTo(extras)
	}
	if len(b.Params) > 0 {
		extras = wire.AppendBytes(extras, b.Params)
	}
	return extras, err
}

// Overhead is what the block takes beside its transactions' costs, at most.
func Overhead(b *Block) (int, error) {
	extras, err := b.extras()
	return len(wire.AppendUint(wire.AppendBytes(b.appendTo(nil), extras), MaxTxs)), err
}

// Seal completes the header and encodes the block, whose Txs are entries. txHashes must be
// theirs, or nil to have them computed.
func Seal(b *Block, txHashes []consensus.Hash) error {
	if b.entries, b.txHashes = nil, txHashes; txHashes == nil {
		b.txHashes = hashEach(b.Txs)
	}
	extras, err := b.extras()
	b.TxsHash, b.ExtrasHash = hashOfTxs(b.txHashes), hashOfExtras(extras)
	size := 1<<10 + len(extras)
	for _, tx := range b.Txs {
		size += TxCost(tx)
	}
	b.encoded = wire.AppendUint(wire.AppendBytes(b.appendTo(make([]byte, 0, size)), extras), len(b.Txs))
	for _, tx := range b.Txs {
		b.encoded = wire.AppendBytes(b.encoded, tx)
	}
	return err
}

// Split parts a block that has been decoded or sealed into its transactions, and all that
// comes before them. It allocates next to nothing, and both alias data.
func Split(data []byte) (head []byte, txs iter.Seq2[int, []byte]) {
	r := wire.NewReader(data)
	readHeader(r)
	r.Bytes(len(data))
	head = data[:len(data)-r.Len()]
	return head, func(yield func(int, []byte) bool) {
		r := wire.NewReader(data[len(head):])
		for i := range r.Count(MaxTxs, 1) {
			if !yield(i, r.Bytes(len(data))) {
				return
			}
		}
	}
}

// ParamsOf returns those of a block that has been decoded or sealed, without reading its
// transactions. They alias data.
func ParamsOf(data []byte) []byte {
	var b Block
	r := wire.NewReader(data)
	readHeader(r)
	_ = b.readExtras(r.Bytes(len(data))) // they have been read before
	return b.Params
}

// Decode reads a block of at most limit bytes, and makes sure that the header covers
// every one of them. The block aliases data.
func Decode(data []byte, limit int) (*Block, error) {
	if len(data) > limit {
		return nil, fmt.Errorf("the block is %w: %d bytes, and the limit is %d", ErrTooLarge, len(data), limit)
	}
	r := wire.NewReader(data)
	b := &Block{Header: readHeader(r), encoded: data}
	extras := r.Bytes(limit)
	b.Txs = make([][]byte, r.Count(MaxTxs, 1))
	for i := range b.Txs {
		b.Txs[i] = r.Bytes(limit)
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if b.txHashes = hashEach(b.Txs); hashOfTxs(b.txHashes) != b.TxsHash || hashOfExtras(extras) != b.ExtrasHash {
		return nil, errContents
	}
	if err := b.readExtras(extras); err != nil {
		return nil, err
	}
	return b, nil
}

var errContents = errors.New("the block's contents are not those that its header names")

func (b *Block) readExtras(extras []byte) error {
	r := wire.NewReader(extras)
	err := b.LastCommit.UnmarshalBinary(r.Bytes(len(extras)))
	for range r.Count(MaxEvidence, 1) {
		b.Evidence = append(b.Evidence, readEvidence(r))
	}
	if r.Len() > 0 {
		if b.Params = r.Bytes(MaxParamsSize); len(b.Params) == 0 {
			err = cmp.Or(err, errors.New("the block's parameters are there, and empty"))
		}
	}
	return cmp.Or(r.Finish(), err)
}
