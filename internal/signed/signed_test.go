package signed

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func vote(r consensus.Iteration) []consensus.Record {
	return []consensus.Record{{Attempt: consensus.Claim{Kind: consensus.Vote, Iteration: r, Value: consensus.BitValue(1)}}}
}

// with opens a folder's journal and record, and returns the first instance in which the key may speak.
func with(o Options, use func(*Guard)) consensus.Instance {
	j := must.Get(journal.Open(filepath.Join(o.Folder, "journal"), journal.Options{Network: o.Network, NoSync: o.NoSync}))
	defer func() { _ = j.Close() }()
	g := must.Get(Open(j, o))
	defer func() { _ = g.Close() }()
	if use != nil {
		use(g)
	}
	return g.SilentBefore()
}

func TestAJournalCutAtAnyRecordIsSeen(t *testing.T) {
	o := Options{Folder: t.TempDir(), NoSync: true}
	path := filepath.Join(o.Folder, "journal")
	var copies [][]byte
	with(o, func(g *Guard) {
		for i, k := range []consensus.Instance{0, 0, 9, 4, 9, 4} {
			copies = append(copies, must.Get(os.ReadFile(path)))
			must.Do(g.Append(k, vote(consensus.Iteration(i+1))))
		}
	})
	whole := must.Get(os.ReadFile(path))
	for i, old := range copies {
		must.Do(os.WriteFile(path, old, 0o600))
		if from := with(o, nil); from != 10 {
			t.Errorf("with %d records the key speaks from %d", i, from)
		}
	}
	must.Do(os.WriteFile(path, whole, 0o600))
	if from := with(o, nil); from != 0 {
		t.Errorf("with the true journal back the key speaks from %d", from)
	}
	must.Do(os.WriteFile(path, copies[0], 0o600))
	with(o, func(g *Guard) { must.Do(g.Append(10, vote(1))) })
	if from := with(o, nil); from != 10 {
		t.Errorf("after going on the key speaks from %d", from)
	}
}

func TestAStoreOfDecisionsThatIsOldIsSeen(t *testing.T) {
	o := Options{Folder: t.TempDir(), NoSync: true, Decided: func(k consensus.Instance) bool { return k == 5 }}
	with(o, func(g *Guard) {
		must.Do(g.Append(5, vote(1)))
		must.Do(g.Forget(5))
		must.Do(g.Append(3, vote(1)))
	})
	if from := with(o, nil); from != 0 {
		t.Errorf("with the decision the key speaks from %d", from)
	}
	o.Decided = nil
	if from := with(o, nil); from != 6 {
		t.Errorf("without it the key speaks from %d", from)
	}
}

func TestEachNetworkHasItsOwnRecord(t *testing.T) {
	old := Options{Folder: t.TempDir(), NoSync: true}
	next := old
	next.Network[0] = 1
	lose := func() { must.Do(os.Remove(filepath.Join(old.Folder, "journal"))) }
	with(old, func(g *Guard) { must.Do(g.Append(7, vote(1))) })
	lose()
	if with(next, func(g *Guard) { must.Do(g.Append(1, vote(1))) }) != 0 {
		t.Error("a new network is held back by the old one's record")
	}
	lose()
	must.Do(Forget(old.Folder, next.Network))
	if with(next, nil) != 0 {
		t.Error("the record is not forgotten")
	}
	if lose(); with(old, nil) != 8 {
		t.Error("the old network has lost its protection")
	}
}

func TestATornWriteLeavesAnEarlierMark(t *testing.T) {
	o := Options{Folder: t.TempDir(), NoSync: true}
	with(o, func(g *Guard) {
		must.Do(g.Append(1, vote(1)))
		must.Do(g.Append(2, vote(1)))
		must.Do(g.Append(2, vote(2)))
	})
	for slot := range unsyncedSlot {
		data := must.Get(os.ReadFile(Path(o.Folder, o.Network, o.Key)))
		data[slot*slotSize+slotHead+1] ^= 1
		data[unsyncedSlot*slotSize+slotHead+1] ^= 1
		if m, _, err := latestMark(data); err != nil || m.spokeBefore < 2 {
			t.Errorf("%+v, %v", m, err)
		}
	}
}

func sample() *mark {
	return &mark{owner: consensus.Hash{1}, serial: 2, spokeBefore: 300, silentBefore: 4, settled: 5, open: map[consensus.Instance]consensus.Claim{299: vote(2)[0].Attempt}}
}

func TestGoldenMark(t *testing.T) {
	golden.Check(t, "mark-1.hex", fmt.Appendf(nil, "%x\n", slotOf(sample())))
}

func FuzzMark(f *testing.F) {
	f.Add(slotOf(sample()))
	f.Add(sample().encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, _ = latestMark(data)
		if m, err := decodeMark(data); err == nil {
			if again := must.Get(decodeMark(m.encode())); !bytes.Equal(again.encode(), m.encode()) {
				t.Errorf("%x does not come back", data)
			}
		}
	})
}

// BenchmarkHeight journals a Vote and a Commit, with real syncs.
func BenchmarkHeight(b *testing.B) {
	for _, guarded := range []bool{false, true} {
		b.Run(fmt.Sprint("guarded=", guarded), func(b *testing.B) {
			with(Options{Folder: b.TempDir()}, func(g *Guard) {
				j := g.Journal
				if guarded {
					j = g
				}
				for k := consensus.Instance(1); b.Loop(); k++ {
					must.Do(j.Append(k, vote(1)))
					must.Do(j.Append(k, vote(2)))
					must.Do(j.ForgetBelow(k))
				}
			})
		})
	}
}
