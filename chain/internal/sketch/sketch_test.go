package sketch

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

const limit = 1 << 20

type pool [][]byte

func (p pool) Each(visit func(*consensus.Hash, []byte) bool) {
	for _, tx := range p {
		if !visit(new(block.TxHash(tx)), tx) {
			return
		}
	}
}

func blockOf(height consensus.Instance, count, size int) *block.Block {
	b := &block.Block{Header: block.Header{Height: height, Time: time.Unix(1, 0)}}
	for i := range count {
		b.Txs = append(b.Txs, fmt.Appendf(nil, "%*d", size, i))
	}
	must.Do(block.Seal(b, nil))
	return b
}

func TestAnyMempoolAndItsMissingPartsMakeTheBlock(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		b := blockOf(1, random.IntN(300), 1+random.IntN(400))
		unspread, share := make([]bool, len(b.Txs)), random.Float64()
		for i := range unspread {
			unspread[i] = random.IntN(4) == 0
		}
		held := slices.DeleteFunc(slices.Clone(b.Txs), func([]byte) bool { return random.Float64() > 2*share })
		p := must.Get(Rebuild(b.Hash(), Of(b, unspread), limit, append(pool{[]byte("another")}, held...)))
		if p.MissingCount() > len(b.Txs)-len(held) || b.Size() < Room && p.Missing() != nil {
			t.Fatalf("with %d of %d transactions, %d are missing", len(held), len(b.Txs), p.MissingCount())
		}
		if got, err := p.Complete(Parts(b.Bytes(), p.Missing())); err != nil || !bytes.Equal(got, b.Bytes()) {
			t.Fatalf("a block of %d bytes came back with %d: %v", b.Size(), len(got), err)
		}
	}
}

func TestIDsAreShortAndDifferInEachBlock(t *testing.T) {
	first, second := blockOf(1, 1000, 250), blockOf(2, 1000, 250)
	a, b := Of(first, make([]bool, 1000)), Of(second, make([]bool, 1000))
	if len(a) > 7000 || bytes.Contains(b, a[len(a)-idSize:]) {
		t.Errorf("the sketch has %d bytes, or its last id is another block's too", len(a))
	}
	if _, err := Rebuild(second.Hash(), a, limit, pool{}); err == nil {
		t.Error("one block's sketch passes for another's")
	}
	if _, err := must.Get(Rebuild(first.Hash(), a, first.Size()-1, pool(first.Txs))).Complete(nil); err == nil {
		t.Error("a block over the limit was made")
	}
}

func TestFormat(t *testing.T) {
	b := blockOf(1, 3, Room/2)
	b.Txs[1] = []byte("short")
	must.Do(block.Seal(b, nil))
	golden.Check(t, "sketch-1.txt", fmt.Appendf(nil, "sketch %x\nmissing %x\nparts %x\n", Of(b, []bool{false, true, false}),
		must.Get(Rebuild(b.Hash(), Of(b, make([]bool, 3)), limit, pool{b.Txs[0], b.Txs[2]})).Missing(), Parts(b.Bytes(), []byte{2})))
}

func FuzzSketch(f *testing.F) {
	b := blockOf(1, 20, 1000)
	f.Add(Of(b, make([]bool, 20)), Parts(b.Bytes(), []byte{0, 0xfc, 0x0f})[:40])
	f.Add(Of(b, make([]bool, 20)), []byte{})
	f.Fuzz(func(t *testing.T, sketch, parts []byte) {
		if answer := Parts(b.Bytes(), parts); len(answer) > b.Size() {
			t.Errorf("%d bytes of parts", len(answer))
		}
		p, err := Rebuild(b.Hash(), sketch, 2*b.Size(), pool(b.Txs))
		if err != nil {
			return
		}
		data, err := p.Complete(parts)
		if err == nil && len(data) > 2*b.Size() {
			t.Errorf("a block of %d bytes", len(data))
		}
		if _, err := block.Decode(data, limit); err == nil && !bytes.Equal(data, b.Bytes()) {
			t.Error("another block has the same header")
		}
	})
}
