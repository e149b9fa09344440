package mempool

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

func length(tx []byte) int { return len(tx) }

// sized is transaction i, which is i bytes long.
func sized(i int) (consensus.Hash, []byte) { return consensus.Hash{byte(i)}, make([]byte, i) }

func TestThePoolAgreesWithAList(t *testing.T) {
	p, random := New(8, 100), rand.New(rand.NewPCG(3, 4))
	var want []int
	total, refusals := 0, 0
	for range 5000 {
		i := 1 + random.IntN(30)
		hash, tx := sized(i)
		at := slices.Index(want, i)
		if random.IntN(2) == 0 {
			wait := p.Watch(hash)
			p.Commit([]consensus.Hash{{255}, hash}, func(index int) app.Receipt { return app.Receipt{Index: index} })
			if (wait != nil) != (at >= 0) {
				t.Fatalf("the wait for %d in %v is %v", i, want, wait)
			}
			if at >= 0 {
				if <-wait.Done; wait.Result.Index != 1 {
					t.Fatalf("the waiter got %d", wait.Result.Index)
				}
				want, total = slices.Delete(want, at, at+1), total-i
			}
		} else if err, full := p.Add(Offer{Hash: hash, Tx: tx}, time.Time{}), at < 0 && (len(want) == 8 || total+i > 100); errors.Is(err, ErrFull) != full {
			t.Fatalf("adding %d to %v: %v", i, want, err)
		} else if full {
			refusals++
		} else if at < 0 {
			want, total = append(want, i), total+i
		}
		txs, _ := p.Oldest(100, 1000, length)
		if count, size := p.Size(); count != len(want) || size != total || !slices.EqualFunc(txs, want, func(tx []byte, i int) bool { return len(tx) == i }) {
			t.Fatalf("it has %d transactions of %d bytes, want %v", count, size, want)
		}
	}
	if refusals == 0 {
		t.Error("it was never full")
	}
}

func TestOrderAgeAndResending(t *testing.T) {
	p, start := New(10, 1000), time.Unix(100, 0)
	for second, i := range []int{50, 4, 5, 3, 1} {
		hash, tx := sized(i)
		if err := p.Add(Offer{Hash: hash, Tx: tx}, start.Add(time.Duration(second)*time.Second)); err != nil {
			t.Fatal(err)
		}
		tx[0] = 1 // the pool has its own copy
	}
	if txs, hashes := p.Oldest(10, 10, length); !slices.Equal(hashes, []consensus.Hash{{4}, {5}}) || !bytes.Equal(txs[0], make([]byte, 4)) {
		t.Errorf("10 bytes hold %v", txs)
	}
	if txs, _ := p.Oldest(1, 1000, length); len(txs) != 1 {
		t.Errorf("one is %v", txs)
	}
	if old := p.AddedBefore(start.Add(2 * time.Second)); !slices.Equal(old, []consensus.Hash{{50}, {4}}) {
		t.Errorf("the old ones are %v", old)
	}
	toSend := func(i byte) bool {
		tx, _ := p.Localize(consensus.Hash{i}, start)
		return tx != nil
	}
	if !toSend(4) || toSend(4) || !toSend(1) {
		t.Error("a transaction is to be sent just once when it is submitted")
	}
	later := start.Add(time.Minute)
	runs, _ := p.Overdue(60, later, later)
	if again, _ := p.Overdue(60, later, later); len(runs) != 1 || len(runs[0].Txs) != 1 || len(runs[0].Txs[0]) != 4 || again != nil {
		t.Errorf("overdue: %v", runs)
	}
}
