package merkle

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	ics23 "github.com/cosmos/ics23/go"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

// plainHash is the tree's hash by its definition, with no bucket and no edit.
func plainHash(state map[string][]byte) []byte {
	var at func(keys []string, depth int) consensus.Hash
	at = func(keys []string, depth int) (sum consensus.Hash) {
		if len(keys) == 1 {
			return consensus.Hash(must.Get(ics23.SmtSpec.LeafSpec.Apply([]byte(keys[0]), provable(state[keys[0]]))))
		} else if len(keys) == 0 {
			return sum
		}
		var halves [2][]string
		for _, key := range keys {
			side := sha256.Sum256([]byte(key))[depth/8] >> (7 - depth%8) & 1
			halves[side] = append(halves[side], key)
		}
		left, right := at(halves[0], depth+1), at(halves[1], depth+1)
		return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
	}
	return new(at(slices.Collect(maps.Keys(state)), 0))[:]
}

func commit(s *Store) []byte { return must.Get(must.Get(s.Seal(s.Height()+1)), s.Commit()) }

func sizeOf(dir string) (size int64) {
	for _, entry := range must.Get(os.ReadDir(dir)) {
		size += must.Get(entry.Info()).Size()
	}
	return size
}

// crash leaves the files as a killed process does.
func crash(s *Store) { must.Do(errors.Join(s.log.close(), s.lock.Close())) }

func TestItFollowsAMapThroughRestartsAndProvesEachAnswer(t *testing.T) {
	for seed := range uint64(4) {
		random, dir, keyCount := rand.New(rand.NewPCG(seed, 0)), t.TempDir(), []int{3, 20, 150, 400}[seed]
		open := func() *Store {
			s := must.Get(Open(dir))
			s.log.segmentSize = 2 << 10
			return s
		}
		s, states := open(), []map[string][]byte{{}}
		for round := range 900 {
			state := maps.Clone(states[len(states)-1])
			deletions := 1 + int(s.Height()/50%2)*8 // so that the tree shrinks and grows
			for range random.IntN(24) {
				key := fmt.Sprint("key", random.IntN(keyCount))
				if delete(state, key); random.IntN(10) < deletions {
					s.Delete([]byte(key))
				} else {
					state[key] = [][]byte{{}, {0}, {0, 0}, fmt.Append(nil, random.Uint64())}[min(random.IntN(9), 3)]
					s.Set([]byte(key), state[key])
				}
				if got := s.Get([]byte(key)); !reflect.DeepEqual(got, state[key]) {
					t.Fatalf("seed %d: a write of %q reads as %q", seed, state[key], got)
				}
			}
			if states = append(states, state); !bytes.Equal(commit(s), plainHash(state)) {
				t.Fatalf("seed %d: the hash at height %d is wrong", seed, s.Height())
			}
			oldest := max(s.history.states[0].height, 1)
			height := oldest + consensus.Instance(random.Uint64N(uint64(s.Height()-oldest+1)))
			checkProof(t, s, height, states[height], fmt.Sprint("key", random.IntN(keyCount)))
			if before := s.Height(); round < 600 && random.IntN(100) == 0 {
				if random.IntN(2) == 0 {
					crash(s)
				} else {
					must.Do(s.Close())
					s = open()
					if crash(s); s.Height() != before {
						t.Fatalf("seed %d: closed at %d, and opened at %d", seed, before, s.Height())
					}
				}
				s = open()
				if states = states[:s.Height()+1]; !bytes.Equal(s.Hash(), plainHash(states[s.Height()])) {
					t.Fatalf("seed %d: it opens wrong at height %d", seed, s.Height())
				}
			}
		}
		if size, written := sizeOf(dir), int64(s.log.end()); size > written/2 {
			t.Errorf("seed %d: of %d bytes written, %d are still there", seed, written, size)
		}
		must.Do(s.Close())
	}
}

func checkProof(t *testing.T, s *Store, height consensus.Instance, state map[string][]byte, key string) {
	t.Helper()
	a, hash := must.Get(s.Answer(app.Query{Data: []byte(key), Height: height, Prove: true})), plainHash(state)
	if !reflect.DeepEqual(a.Value, state[key]) || a.Height != height || (a.Code == 0) != (a.Value != nil) {
		t.Fatalf("%s at height %d is %q: %+v", key, height, state[key], a)
	}
	for _, value := range [][]byte{a.Value, nil, {}, {0}, {0, 0}, {0, 0, 0}, []byte("other")} {
		if err := Verify(hash, []byte(key), value, a.Proof); (err == nil) != reflect.DeepEqual(value, a.Value) {
			t.Fatalf("%s is %q, and the proof for %q gives %v", key, a.Value, value, err)
		}
	}
	for other := range state {
		if Verify(hash, []byte(other), nil, a.Proof) == nil {
			t.Fatalf("the proof for %s shows that %s is absent", key, other)
		}
		if len(state) > 20 {
			break
		}
	}
}

func TestATornEndIsCutAndOtherDamageIsNamed(t *testing.T) {
	dir := t.TempDir()
	s := must.Get(Open(dir))
	s.Set([]byte("a"), []byte("1"))
	first, firstEnd := commit(s), int(s.log.end())
	s.Set([]byte("b"), nil)
	s.Delete([]byte("a"))
	commit(s)
	if _, err := Open(dir); err == nil {
		t.Error("it was opened twice")
	}
	must.Do(s.Close())
	path := s.log.name(0)
	whole := must.Get(os.ReadFile(path))
	golden.Check(t, "log.txt", fmt.Appendf(nil, "%s\n%x\n", filepath.Base(path), whole))
	for size := firstEnd; size < len(whole); size++ {
		must.Do(os.WriteFile(path, whole[:size], 0o600))
		s = must.Get(Open(dir))
		if s.Height() != 1 || !bytes.Equal(s.Hash(), first) || s.Close() != nil {
			t.Fatalf("cut to %d bytes, it is at height %d", size, s.Height())
		}
	}
	s = must.Get(Open(dir))
	damaged := slices.Clone(whole[:firstEnd])
	damaged[firstEnd-1] ^= 1
	must.Do(os.WriteFile(path, damaged, 0o600))
	s.Get([]byte("a"))
	if _, err := s.Seal(2); !errors.Is(err, ErrDamaged) {
		t.Errorf("after it read a changed value: %v", err)
	}
	must.Do(s.Close())
	for name, files := range map[string]map[position][]byte{
		"damaged before the last segment": {0: damaged, position(firstEnd): whole[firstEnd:]},
		"with a gap":                      {0: whole[:firstEnd], position(firstEnd + 1): whole[firstEnd:]},
	} {
		s.log.dir = t.TempDir()
		for start, data := range files {
			must.Do(os.WriteFile(s.log.name(start), data, 0o600))
		}
		if _, err := Open(s.log.dir); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAReaderKeepsItsStateWhileTheLogIsCleared(t *testing.T) {
	s := New()
	s.log.segmentSize = 256
	s.Set([]byte("a"), []byte("first"))
	commit(s)
	must.Do(s.Read(0, func(v View) error {
		var writer sync.WaitGroup
		writer.Go(func() {
			for i := range 2 * keptHeights {
				s.Set([]byte("a"), fmt.Append(nil, i))
				commit(s)
			}
		})
		must.Get(v.Prove([]byte("a")))
		writer.Wait()
		if got := must.Get(v.Get([]byte("a"))); string(got) != "first" {
			t.Errorf("it reads %q", got)
		}
		return nil
	}))
	if commit(s); s.log.segments[0].start == 0 || !errors.Is(s.Read(1, func(View) error { return nil }), ErrNotKept) {
		t.Error("the first state is still kept")
	}
}

func TestMisuseIsAnError(t *testing.T) {
	for want, misuse := range map[string]func(*Store) error{
		"a key has 1 to":      func(s *Store) error { s.Set(nil, nil); _, err := s.Seal(2); return err },
		"does not come after": func(s *Store) error { _, err := s.Seal(1); return err },
		"not been sealed":     func(s *Store) error { must.Get(s.Seal(2)); s.Delete([]byte("a")); return s.Commit() },
		"closed":              func(s *Store) error { must.Do(s.Close()); _, err := s.Seal(2); return err },
	} {
		s := New()
		if commit(s); !strings.Contains(fmt.Sprint(misuse(s)), want) {
			t.Errorf("no error says %q", want)
		}
	}
}

func FuzzVerify(f *testing.F) {
	s := New()
	for i := range 5 {
		s.Set(fmt.Append(nil, i), []byte("true"))
	}
	hash := commit(s)
	for i := range 8 {
		f.Add(must.Get(s.Answer(app.Query{Data: fmt.Append(nil, i), Prove: true})).Proof)
	}
	f.Fuzz(func(t *testing.T, proof []byte) {
		if Verify(hash, []byte("2"), nil, proof) == nil || Verify(hash, []byte("2"), []byte("false"), proof) == nil || Verify(hash, []byte("7"), []byte("true"), proof) == nil {
			t.Fatal("it proves a lie")
		}
	})
}

func FuzzBatch(f *testing.F) {
	b := batch(record{[]byte("b"), nil}.appendTo(record{[]byte("a"), []byte("1")}.appendTo(newBatch())))
	f.Add([]byte(b[batchHead:]))
	f.Fuzz(func(t *testing.T, records []byte) {
		_, _ = readBatch(bytes.NewReader(records), 0, int64(len(records)))
		b, again := append(newBatch(), records...), []byte{}
		b.seal(1, consensus.Hash{})
		read := must.Get(readBatch(bytes.NewReader(b), 0, int64(len(b))))
		if read.each(0, func(r record, _ position, _ []byte) { again = r.appendTo(again) }) == nil && !bytes.Equal(again, records) {
			t.Fatalf("%x came back as %x", records, again)
		}
	})
}

// BenchmarkWrites adds random keys in blocks of 1,000 to a store on disk that has some already.
func BenchmarkWrites(b *testing.B) {
	for _, keys := range []int{200_000, 2_000_000} {
		b.Run(fmt.Sprint(keys), func(b *testing.B) {
			s, random := must.Get(Open(b.TempDir())), rand.NewChaCha8([32]byte{})
			defer func() { must.Do(s.Close()) }()
			var entry [16 + 100]byte
			write := func() {
				must.Get(random.Read(entry[:]))
				if s.Set(entry[:16], entry[16:]); len(s.writes) == 1000 {
					commit(s)
				}
			}
			for range keys {
				write()
			}
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			before := s.log.end()
			for b.Loop() {
				write()
			}
			b.ReportMetric(float64(s.log.end()-before)/float64(b.N), "written-B/op")
			b.ReportMetric(float64(memory.HeapAlloc)/float64(keys), "heap-B/key")
		})
	}
}
