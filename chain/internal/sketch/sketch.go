// Package sketch encodes a block with short ids in place of its transactions, and rebuilds it
// from a mempool. It holds no state, and only reads the mempool.
package sketch

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/wire"
)

const (
	version = 1
	// Room is how many bytes of transactions a sketch holds in full. So few cost less than
	// a round trip.
	Room = 16 << 10
	// idSize lets about one full block in 100,000 meet a wrong transaction in a full mempool.
	idSize = 6
)

type shortID uint64

// A namer makes the short ids of one block. Its key is the block's hash, which nobody knows
// before the transactions are chosen, so nobody can make them collide.
type namer struct {
	cipher cipher.Block
	buffer [aes.BlockSize]byte
}

func newNamer(block consensus.Hash) *namer {
	c, _ := aes.NewCipher(block[:16]) // only a wrong length fails
	return &namer{cipher: c}
}

// id is the start of the CBC-MAC of the transaction's hash.
func (n *namer) id(tx *consensus.Hash) shortID {
	b := n.buffer[:]
	n.cipher.Encrypt(b, tx[:16])
	subtle.XORBytes(b, b, tx[16:])
	n.cipher.Encrypt(b, b)
	return readID(b)
}

func readID(b []byte) shortID {
	return shortID(binary.LittleEndian.Uint32(b)) | shortID(binary.LittleEndian.Uint16(b[4:]))<<32
}

// A bitmap has a bit for each transaction of a block, the lowest first.
type bitmap []byte

func newBitmap(txs int) bitmap  { return make(bitmap, (txs+7)/8) }
func (m bitmap) set(i int)      { m[i/8] |= 1 << (i % 8) }
func (m bitmap) has(i int) bool { return i/8 < len(m) && m[i/8]&(1<<(i%8)) != 0 }

// Of returns a block's sketch. As far as there is room it holds the unspread transactions
// in full, or all of them if they fit.
func Of(b *block.Block, unspread []bool) []byte {
	head, _ := block.Split(b.Bytes())
	entries := b.Entries()
	names, hashes, whole := newNamer(b.Hash()), b.EntryHashes(), newBitmap(len(entries))
	room, small := Room, b.Size()-len(head) <= Room
	body := make([]byte, 0, min(b.Size(), Room+idSize*len(entries)+2))
	for i, tx := range entries {
		if cost := block.TxCost(tx); cost <= room && (small || unspread[i]) {
			whole.set(i)
			body, room = wire.AppendBytes(body, tx), room-cost
		} else {
			body = binary.LittleEndian.AppendUint64(body, uint64(names.id(&hashes[i])))[:len(body)+idSize]
		}
	}
	return append(append(wire.AppendUint(wire.AppendBytes([]byte{version}, head), len(entries)), whole...), body...)
}

// A Mempool shows its transactions, the oldest first, for as long as more are wanted.
type Mempool interface {
	Each(visit func(hash *consensus.Hash, tx []byte) (more bool))
}

// A Partial is a block that may lack transactions.
type Partial struct {
	head  []byte
	txs   [][]byte // nil for those that are missing
	limit int
}

// Rebuild reads the sketch of the block with this hash, which may have up to limit bytes.
func Rebuild(hash consensus.Hash, data []byte, limit int, pool Mempool) (*Partial, error) {
	r := wire.NewReader(data)
	r.Version("a block's sketch", version)
	p := &Partial{head: r.Bytes(limit), limit: limit}
	p.txs = make([][]byte, r.Count(block.MaxTxs, 1))
	whole, places := bitmap(r.Fixed((len(p.txs)+7)/8)), make(map[shortID]int32, min(len(p.txs), r.Len()/idSize))
	for i := range p.txs {
		if whole.has(i) {
			p.txs[i] = r.Bytes(limit)
		} else if id := r.Fixed(idSize); len(id) == idSize {
			places[readID(id)] = int32(i)
		}
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if header, err := block.DecodeHeader(p.head); err != nil {
		return nil, err
	} else if header.Hash() != hash {
		return nil, fmt.Errorf("it is of block %s, not %s", header.Hash(), hash)
	}
	if names, left := newNamer(hash), len(places); left > 0 {
		pool.Each(func(hash *consensus.Hash, tx []byte) bool {
			if i, ok := places[names.id(hash)]; ok && p.txs[i] == nil {
				p.txs[i], left = tx, left-1
			}
			return left > 0
		})
	}
	return p, nil
}

// MissingCount is how many transactions the mempool lacked.
func (p *Partial) MissingCount() (count int) {
	for _, tx := range p.txs {
		if tx == nil {
			count++
		}
	}
	return count
}

// Missing is part of engine.PartialBlock.
func (p *Partial) Missing() []byte {
	var missing bitmap
	for i, tx := range p.txs {
		if tx == nil {
			if missing == nil {
				missing = newBitmap(len(p.txs))
			}
			missing.set(i)
		}
	}
	return missing
}

// Parts returns the transactions of an encoded block that another node is missing. A false
// sketch may have misled that node, so any bitmap gets an answer.
func Parts(data, missing []byte) []byte {
	_, txs := block.Split(data)
	parts, end := []byte{version}, 8*len(bytes.TrimRight(missing, "\x00"))
	for i, tx := range txs {
		if i >= end {
			break
		}
		if bitmap(missing).has(i) {
			parts = wire.AppendBytes(parts, tx)
		}
	}
	return parts
}

// Complete is part of engine.PartialBlock. It may be called more than once, and at once.
func (p *Partial) Complete(parts []byte) ([]byte, error) {
	r, size := wire.NewReader(parts), len(p.head)+len(wire.AppendUint(nil, len(p.txs)))
	if len(parts) > 0 {
		r.Version("a block's missing transactions", version)
		size += r.Len()
	}
	for _, tx := range p.txs {
		if tx != nil {
			size += block.TxCost(tx)
		}
	}
	if size > p.limit {
		return nil, fmt.Errorf("the block is %w: %d bytes, and the limit is %d", block.ErrTooLarge, size, p.limit)
	}
	data := wire.AppendUint(append(make([]byte, 0, size), p.head...), len(p.txs))
	for _, tx := range p.txs {
		if tx == nil {
			tx = r.Bytes(p.limit)
		}
		data = wire.AppendBytes(data, tx)
	}
	return data, r.Finish()
}
