package blockstore

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

// In these tests a record is one byte and then its transactions' hashes.
func blockOf(txs []consensus.Hash) Block {
	b := Block{Record: []byte{1}, Txs: txs}
	for _, tx := range txs {
		b.Record = append(b.Record, tx[:]...)
	}
	return b
}

func txsOf(record []byte) (txs []consensus.Hash, _ error) {
	if len(record)%32 != 1 {
		return nil, errors.New("not a record")
	}
	for tx := range slices.Chunk(record[1:], 32) {
		txs = append(txs, consensus.Hash(tx))
	}
	return txs, nil
}

func hashOf(i int) consensus.Hash { return sha256.Sum256(fmt.Append(nil, i)) }

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string) *Store {
	t.Helper()
	s, err := Open(Options{Path: path, Network: consensus.Hash{7}, NoSync: true, TxsOf: txsOf})
	ok(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func bothKinds(t *testing.T, test func(t *testing.T, path string)) {
	t.Run("memory", func(t *testing.T) { test(t, "") })
	t.Run("file", func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "blocks.db")) })
}

func TestTheIndexAgreesWithAMap(t *testing.T) {
	bothKinds(t, func(t *testing.T, path string) {
		s, random := open(t, path), rand.New(rand.NewPCG(1, 2))
		var all []consensus.Hash
		want := map[consensus.Hash]Place{}
		for s.Height() < 1500 {
			var blocks []Block
			for range 1 + random.IntN(1+random.IntN(40)) {
				txs := make([]consensus.Hash, random.IntN(1+random.IntN(120)))
				for i := range txs {
					// Some share their leading bytes, on which a run is searched.
					if txs[i] = hashOf(len(all)); i%4 == 0 {
						clear(txs[i][:8])
					}
					all, want[txs[i]] = append(all, txs[i]), Place{s.Height() + consensus.Instance(len(blocks)) + 1, uint32(i)}
				}
				blocks = append(blocks, blockOf(txs))
			}
			ok(t, s.Write(blocks, Outcome{Height: s.Height() + 1, Record: []byte{1}}))
			if path != "" && random.IntN(8) == 0 {
				ok(t, s.Close())
				s = open(t, path)
			}
		}
		asked := append(all, hashOf(-1), consensus.Hash{})
		places, err := s.Find(asked)
		ok(t, err)
		for i, tx := range asked {
			if places[i] != want[tx] {
				t.Fatalf("transaction %d of %d is at %v, want %v", i, len(all), places[i], want[tx])
			}
		}
		recent := 0
		for _, m := range s.index.recent {
			recent += len(m)
		}
		ok(t, s.db.view(func(tables tables) error {
			if runs := len(runsOf(tables, 0)); recent > len(all)/20 || runs == 0 || runs > 4 {
				t.Errorf("%d of %d entries are in memory, and a shard has %d runs", recent, len(all), runs)
			}
			return nil
		}))
	})
}

func TestValidatorsOutcomesAndOffences(t *testing.T) {
	bothKinds(t, func(t *testing.T, path string) {
		s, large := open(t, path), bytes.Repeat([]byte{5}, 3*largeValue)
		block := blockOf(nil)
		block.Offences = []Offence{{1, 3}, {1, 4}}
		ok(t, s.Write([]Block{blockOf(nil)}, Outcome{1, []byte{1}, nil, large, 3}))
		ok(t, s.Write([]Block{block}, Outcome{2, large, nil, []byte{6}, 4}))
		ok(t, s.Write(nil, Outcome{2, []byte{2}, nil, nil, 4})) // a corrected application
		ok(t, s.Write([]Block{blockOf(nil)}, Outcome{3, []byte{3}, nil, []byte{8}, 6}))
		for height, want := range []consensus.Instance{0, 0, 0, 3, 3, 3, 6, 6} {
			if from, err := s.LastChange(consensus.Instance(height)); from != want || err != nil {
				t.Errorf("the last change up to %d is %d: %v", height, from, err)
			}
		}
		set, _ := s.Validators(3)
		if outcome, _ := s.Outcome(2); !bytes.Equal(set, large) || !bytes.Equal(outcome, []byte{2}) {
			t.Errorf("got %d bytes of validators, and the outcome %x", len(set), outcome)
		}
		for offence, want := range map[Offence]bool{{1, 3}: true, {1, 4}: true, {1, 5}: false, {2, 3}: false} {
			if got, err := s.Reported(offence); got != want || err != nil {
				t.Errorf("%v: %t, %v", offence, got, err)
			}
		}
		if err := s.Read(4, nil); !errors.Is(err, ErrNotFound) {
			t.Errorf("block 4 of 3: %v", err)
		}
	})
}

func TestAFailedWriteIsTheLast(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "blocks.db"))
	ok(t, s.Close())
	err := s.Write([]Block{blockOf([]consensus.Hash{{1}})}, Outcome{Height: 1})
	if _, again := s.Find(nil); err == nil || !errors.Is(again, err) || s.Height() != 0 {
		t.Errorf("got %v and then %v, at height %d", err, again, s.Height())
	}
}

func TestADamagedFileIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "blocks.db")
	s := open(t, path)
	for i := range 200 {
		ok(t, s.Write([]Block{blockOf([]consensus.Hash{hashOf(i)})}, Outcome{Height: 1, Record: []byte{1}}))
	}
	ok(t, s.Close())
	sound, err := os.ReadFile(path)
	ok(t, err)
	meta := 2 * os.Getpagesize()
	for name, data := range map[string][]byte{
		"overwritten": append(slices.Clone(sound[:meta]), bytes.Repeat([]byte{0xaa}, len(sound)-meta)...),
		"cut short":   sound[:meta],
	} {
		path := filepath.Join(t.TempDir(), "blocks.db")
		ok(t, os.WriteFile(path, data, 0o600))
		if _, err := Open(Options{Path: path, Network: consensus.Hash{7}, TxsOf: txsOf}); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestLayout(t *testing.T) {
	s := open(t, "")
	first, second := consensus.Hash{0: 9, prefixSize: 2}, consensus.Hash{0: 8, prefixSize: 2}
	blocks := []Block{blockOf([]consensus.Hash{first}), blockOf([]consensus.Hash{second})}
	blocks[1].Offences = []Offence{{1, 3}}
	ok(t, s.Write(blocks, Outcome{1, []byte{0xaa}, nil, []byte{0xbb}, 3}))
	var text []byte
	for name, rows := range s.db.(*memory).rows {
		for _, r := range rows {
			text = fmt.Appendf(text, "%s %x %x\n", bucketNames[name], boltKey(r.key), r.value)
		}
	}
	golden.Check(t, "layout.txt", text)
}

// One operation looks up and stores a block of 4,000 transactions, with no sync.
func BenchmarkIndex(b *testing.B) {
	s, next := open(b, filepath.Join(b.TempDir(), "blocks.db")), 0
	for b.Loop() {
		txs := make([]consensus.Hash, 4000)
		for i := range txs {
			txs[i], next = hashOf(next), next+1
		}
		_, err := s.Find(txs)
		ok(b, errors.Join(err, s.Write([]Block{{Record: []byte{1}, Txs: txs}}, Outcome{Height: 1, Record: []byte{1}})))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(next), "ns/tx")
}
