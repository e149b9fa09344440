package index

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub/query"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

const red, blue = "paint.colour = 'red'", "paint.colour = 'blue'"

// inBubble runs a test in virtual time. The store's last goroutine ends a second after its Close.
func inBubble(t *testing.T, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(time.Minute) })
		test(t)
	})
}

func TestTheLayoutIsKept(t *testing.T) {
	c := newChain(7)
	c.add("a", 0, chain.NewEvent("paint", "colour", "red"))
	c.add("b", 1)
	f := open(t, c, t.TempDir()).caughtUp()
	rows := append(f.dump(), fmt.Sprintf("%s %x", must.Get(f.db.Get(labelKey)), must.Get(f.db.Get(completeKey))), "")
	golden.Check(t, "layout-1.txt", []byte(strings.Join(rows, "\n")))
}

// Whatever happened to the chain and whenever the index stopped, it ends as one made afresh.
func TestNoRowIsStaleOrMissing(t *testing.T) {
	for seed := range uint64(8) {
		inBubble(t, func(t *testing.T) {
			random, c, dir := rand.New(rand.NewPCG(seed, 0)), newChain(500), t.TempDir()
			c.grow(syncInterval+3, "red")
			for round := range 12 {
				f := open(t, c, dir)
				c.grow(random.IntN(20), fmt.Sprint("while open ", round))
				c.change(func() { c.oldest = min(c.oldest+consensus.Instance(random.IntN(12)), c.height) })
				if random.IntN(2) == 0 {
					synctest.Wait()
				}
				must.Do(f.Close())
				switch random.IntN(4) {
				case 0:
					c.grow(random.IntN(30), "while closed")
				case 1: // a rollback, after which the application says otherwise
					synctest.Wait()
					back := min(consensus.Instance(random.IntN(5)), c.height-c.oldest)
					c.height -= back
					c.grow(int(back), fmt.Sprint("redone ", round))
				case 2: // an older backup
					c.oldest = max(c.oldest-consensus.Instance(random.IntN(20)), 500)
					c.height = max(c.height-consensus.Instance(random.IntN(20)), c.oldest)
				}
			}
			f, fresh := open(t, c, dir), open(t, c, t.TempDir())
			synctest.Wait()
			if got, want := f.dump(), fresh.dump(); !slices.Equal(got, want) || len(want) == 0 {
				t.Errorf("seed %d: %d rows, where a new index has %d", seed, len(got), len(want))
			}
			f.want("paint.colour EXISTS", c.oldest, c.height)
		})
	}
}

func TestAKillOrAPowerCutLosesNothing(t *testing.T) {
	c, dir := newChain(1), t.TempDir()
	c.grow(syncInterval-1, strings.Repeat("red", 100))
	want := open(t, c, dir).caughtUp().dump()
	for name, damage := range map[string]func([]byte) []byte{
		"a kill":      func(log []byte) []byte { return log },
		"a torn end":  func(log []byte) []byte { return log[:len(log)*2/3] },
		"a lost page": func(log []byte) []byte { return slices.Replace(log, 40<<10, 44<<10, make([]byte, 4<<10)...) },
	} {
		left := t.TempDir()
		must.Do(os.CopyFS(left, os.DirFS(dir)))
		log := must.Get(filepath.Glob(filepath.Join(left, "*", "*.log")))[0]
		must.Do(os.WriteFile(log, damage(must.Get(os.ReadFile(log))), 0o600))
		if got := open(t, c, left).caughtUp().dump(); !slices.Equal(got, want) {
			t.Errorf("after %s there are %d rows, not %d", name, len(got), len(want))
		}
	}
}

func TestPrunedBlocksAreNotFoundEvenBeforeTheirRowsGo(t *testing.T) {
	c := newChain(1)
	c.grow(9, "red")
	f, third := open(t, c, t.TempDir()).caughtUp(), must.Get(c.Block(3)).Hash()
	if height, found, err := f.Block(t.Context(), third[:]); height != 3 || !found || err != nil {
		t.Errorf("block 3 is at %d: %t, %v", height, found, err)
	}
	c.change(func() { c.oldest = 5 })
	f.want(red, 5, 9)
	if _, found, _ := f.Block(t.Context(), third[:]); found || f.heightOfTx("4") != 0 || f.heightOfTx("5") != 5 {
		t.Error("a lookup does not follow the pruning")
	}
}

func TestNewBlocksComeBeforeThePastAndNoSearchGivesAPart(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := newChain(1)
		c.grow(100, "red")
		c.before = func(consensus.Instance) error {
			time.Sleep(time.Second / 2)
			return nil
		}
		f := open(t, c, t.TempDir())
		c.grow(1, "blue")
		if height := f.heightOfTx("101"); height != 101 {
			t.Errorf("the new transaction is at %d", height)
		}
		hash := chain.TxHash([]byte("99"))
		_, _, lookup := f.Tx(t.Context(), hash[:])
		_, search := f.SearchTxs(t.Context(), query.MustCompile(red))
		if !errors.Is(lookup, ErrBehind) || !errors.Is(search, ErrBehind) {
			t.Errorf("a lookup gives %v, and a search %v", lookup, search)
		}
		f.want(red, 1, 100)
	})
}

func TestAFailureIsToldAndOutlived(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c, broken := newChain(1), new(atomic.Bool)
		c.before = func(consensus.Instance) error {
			if broken.Load() {
				return errors.New("bad disk")
			}
			return nil
		}
		f := open(t, c, t.TempDir())
		broken.Store(true)
		c.grow(2, "red")
		if _, err := f.SearchBlocks(t.Context(), query.MustCompile(red)); err == nil || !strings.Contains(err.Error(), "bad disk") {
			t.Errorf("got %v", err)
		}
		broken.Store(false)
		f.want(red, 1, 2)
	})
}

func TestTheSameBytesAreFoundInEachOfTheirBlocks(t *testing.T) {
	c := newChain(1)
	f := open(t, c, t.TempDir())
	for i, step := range []struct {
		code  chain.Code
		found consensus.Instance
	}{{1, 1}, {1, 2}, {0, 3}, {1, 3}, {0, 5}} {
		c.add("same", step.code, chain.NewEvent("try", "number", fmt.Sprint(i+1)))
		if got := f.caughtUp().heightOfTx("same"); got != step.found {
			t.Errorf("after block %d its hash leads to %d, not %d", i+1, got, step.found)
		}
	}
	f.want("try.number = 2", 2, 2)
}

func TestHostileEventsNeitherStopNorFoolNorFillTheIndex(t *testing.T) {
	c, victim := newChain(1), chain.TxHash([]byte("1"))
	c.grow(1, "red")
	long := chain.Event{Type: strings.Repeat("t", 1<<20), Attributes: slices.Repeat([]chain.Attribute{{Key: "k"}}, 100_000)}
	c.add("hostile", 0,
		chain.NewEvent("tx", "hash", victim.String(), "height", "1", "height/1/1", "1"), chain.NewEvent("block", "height", "1"),
		chain.NewEvent("paint", "colour/red", "1", "", "red", "size", "1e999999999999", "size", "NaN", "size", "-Inf", "\xff\x00", "/$es$/"),
		chain.NewEvent("", "colour", "red"), chain.NewEvent("paint", "essay", strings.Repeat("9", MaxValueSize+1)), long,
		chain.Event{Type: "paint", Attributes: []chain.Attribute{{Key: "colour", Value: "red", Unindexed: true}}})
	c.grow(1, "blue")
	f := open(t, c, t.TempDir())
	f.want(blue, 3, 3)
	f.want(red, 1, 1)
	f.want("paint.size > 5", 0, 0)
	f.want("paint.essay EXISTS", 0, 0)
	if places := must.Get(f.SearchTxs(t.Context(), query.MustCompile("tx.height = 1"))); len(places) != 1 || f.heightOfTx("1") != 1 {
		t.Errorf("block 1 has %v", places)
	}
	if size := len(strings.Join(f.dump(), "")); size > 20_000 {
		t.Errorf("the rows take %d bytes", size)
	}
}

func TestOneTransactionLeavesRoomForTheOthers(t *testing.T) {
	flood := []chain.Event{{Type: "a", Attributes: slices.Repeat([]chain.Attribute{{Key: "b", Value: strings.Repeat("c", MaxValueSize)}}, 2*maxBlockRows/MaxValueSize)}}
	room := budget{left: maxBlockRows}
	room.indexable(flood, maxTxRows)
	if used := maxBlockRows - room.left; used > maxTxRows || used < maxTxRows/2 || room.skipped == 0 {
		t.Errorf("it used %d bytes, and %d attributes were skipped", used, room.skipped)
	}
	for range 2 * maxBlockRows / maxTxRows {
		room.indexable(flood, maxTxRows)
	}
	if room.left < 0 {
		t.Errorf("the block is %d bytes over", -room.left)
	}
}

func TestASearchPastALimitIsRefusedAndNotCut(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		c := newChain(1)
		c.grow(30, "red")
		c.grow(3, "blue")
		f := open(t, c, t.TempDir()).caughtUp()
		f.maxMatches = 20
		f.want(blue, 31, 33)
		_, txs := f.SearchTxs(t.Context(), query.MustCompile(red))
		_, blocks := f.SearchBlocks(t.Context(), query.MustCompile(red))
		if !errors.Is(txs, errTooMany) || !errors.Is(blocks, errTooMany) {
			t.Errorf("got %v and %v", txs, blocks)
		}
		for range cap(f.searching) {
			f.searching <- struct{}{}
		}
		if _, err := f.SearchTxs(t.Context(), query.MustCompile(blue)); !errors.Is(err, errTooSlow) {
			t.Errorf("while others search: %v", err)
		}
		if f.heightOfTx("2") != 2 {
			t.Error("a lookup waits for the searches")
		}
	})
}

func TestAForeignOrDamagedIndexIsMadeAgain(t *testing.T) {
	c, dir := newChain(1), t.TempDir()
	c.grow(40, "red")
	must.Do(open(t, c, dir).caughtUp().Close())
	// Another network, whose latest blocks look the same.
	c.outcomes[1] = chain.Outcome{Results: make([]chain.Result, 1)}
	x := must.Get(Open(Config{Chain: c, Dir: dir, Network: consensus.Hash{1}, Logger: slog.New(slog.DiscardHandler)}))
	fixture{x, t}.want(red, 2, 40)
	must.Do(x.Close())
	if _, _, err := x.Block(context.Background(), nil); !errors.Is(err, ErrClosed) {
		t.Errorf("once it is closed: %v", err)
	}
	for _, path := range must.Get(filepath.Glob(filepath.Join(dir, "*", "MANIFEST*"))) {
		must.Do(os.WriteFile(path, []byte("damage"), 0o600))
	}
	open(t, c, dir).want(red, 2, 40)
}

func FuzzRecord(f *testing.F) {
	f.Add((&rows{keys: [][]byte{[]byte("a"), []byte("bc")}}).record())
	f.Add([]byte{9, 1})
	f.Fuzz(func(t *testing.T, record []byte) {
		if keys, err := keysOfRecord(record); err == nil && string((&rows{keys: keys}).record()) != string(record) {
			t.Errorf("%x reads as %q", record, keys)
		}
	})
}

// BenchmarkIndexing has blocks of 1,000 transactions, with about as many events as an SDK transfer has.
func BenchmarkIndexing(b *testing.B) {
	const txs = 1000
	c := newChain(1)
	f := open(b, c, b.TempDir())
	for b.Loop() {
		b.StopTimer()
		height, outcome := c.Height()+1, chain.Outcome{}
		var block [][]byte
		for i := range txs {
			block = append(block, fmt.Appendf(nil, "%d %d", height, i))
			who := chain.TxHash(block[i]).String()[:45]
			event := chain.NewEvent("transfer", "sender", who, "recipient", who, "amount", "1000stake")
			outcome.Results = append(outcome.Results, chain.Result{Events: slices.Repeat([]chain.Event{event}, 8)})
		}
		b.StartTimer()
		c.change(func() { c.height, c.txs[height], c.outcomes[height] = height, block, outcome })
		must.Do(f.Await(b.Context(), height))
	}
	b.ReportMetric(float64(b.N*txs)/b.Elapsed().Seconds(), "txs/s")
}
