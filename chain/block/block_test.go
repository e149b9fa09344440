package block

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func sample() *Block {
	b := &Block{
		Header:   Header{Height: 7, Time: time.Unix(1e9, 1).UTC(), SeedProof: []byte{1}, AppHash: []byte{2}},
		Txs:      [][]byte{[]byte("a"), make([]byte, 200)},
		Evidence: []Evidence{{Height: 3, Kind: consensus.Vote, Iteration: 1}},
		Params:   []byte{1, 9},
	}
	must.Do(Seal(b, nil))
	return b
}

func TestTheHashCoversEveryByte(t *testing.T) {
	b := sample()
	for i := range b.Size() {
		data := slices.Clone(b.Bytes())
		data[i] ^= 1
		if changed, err := Decode(data, len(data)); err == nil && changed.Hash() == b.Hash() {
			t.Errorf("byte %d can change unseen", i)
		}
	}
	if _, err := Decode(b.Bytes(), b.Size()-1); !errors.Is(err, ErrTooLarge) {
		t.Errorf("over the limit: %v", err)
	}
}

func TestParams(t *testing.T) {
	b := sample()
	golden.Check(t, "params.txt", fmt.Appendf(nil, "%x\n", b.Bytes()))
	if got := must.Get(Decode(b.Bytes(), b.Size())).Params; !bytes.Equal(got, b.Params) || !bytes.Equal(ParamsOf(b.Bytes()), b.Params) {
		t.Errorf("they come back as %x", got)
	}
	b.Params = make([]byte, MaxParamsSize+1)
	must.Do(Seal(b, nil))
	if _, err := Decode(b.Bytes(), b.Size()); err == nil {
		t.Error("a block may carry any amount")
	}
}

func TestCostsAddUpToTheSize(t *testing.T) {
	b := sample()
	// The overhead allows three bytes for the count of transactions.
	if sum := must.Get(Overhead(b)) + TxCost(b.Txs[0]) + TxCost(b.Txs[1]); sum != b.Size()+2 {
		t.Errorf("the costs are %d, and the size %d", sum, b.Size())
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample().Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		header, headerErr := DecodeHeader(data)
		b, err := Decode(data, 8<<10)
		if err != nil {
			return
		}
		if err := cmp.Or(headerErr, Seal(b, nil)); err != nil || header.Hash() != b.Hash() || !bytes.Equal(b.Bytes(), data) {
			t.Fatalf("%x came back as %x: %v", data, b.Bytes(), err)
		}
	})
}
