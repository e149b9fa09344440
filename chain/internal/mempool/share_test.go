package mempool

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
)

var (
	own   = Source{Class: Local}
	epoch = time.Unix(100, 0)
)

func trusted(peer any) Source  { return Source{Trusted, fmt.Sprint(peer)} }
func stranger(peer any) Source { return Source{Stranger, fmt.Sprint(peer)} }

// A feeder numbers its offers in order of arrival.
type feeder struct {
	*Pool
	count uint64
}

func (f *feeder) offer(source Source, size int) Offer {
	f.count++
	o := Offer{Source: source, Tx: make([]byte, size)}
	binary.BigEndian.PutUint64(o.Hash[:], f.count)
	return o
}

// send returns the offers that were taken.
func (f *feeder) send(source Source, count, size int) (taken []Offer) {
	for range count {
		if o := f.offer(source, size); f.Add(o, epoch) == nil {
			taken = append(taken, o)
		}
	}
	return taken
}

func (f *feeder) holdings() map[Source]int {
	held := map[Source]int{}
	for _, e := range f.entries {
		held[e.share.source]++
	}
	return held
}

func (f *feeder) block(t *testing.T, room int) (map[Source]int, []consensus.Hash) {
	t.Helper()
	_, hashes := f.Oldest(math.MaxInt, room, length)
	if !slices.IsSortedFunc(hashes, func(a, b consensus.Hash) int { return slices.Compare(a[:], b[:]) }) {
		t.Error("the block is not in order of arrival")
	}
	parts := map[Source]int{}
	for _, hash := range hashes {
		parts[f.entries[hash].share.source]++
	}
	return parts, hashes
}

func TestAFloodFillsOnlyItsShare(t *testing.T) {
	type flood struct {
		source      Source
		count, size int
	}
	a, b, x, y := trusted("a"), trusted("b"), stranger("x"), stranger("y")
	for name, c := range map[string]struct {
		floods []flood
		want   map[Source]int
	}{
		"one neighbour may use it all":     {[]flood{{a, 500, 1}}, map[Source]int{a: 160}},
		"strangers get half":               {[]flood{{x, 500, 1}, {y, 500, 1}}, map[Source]int{x: 40, y: 40}},
		"half of the bytes too":            {[]flood{{x, 500, 1000}}, map[Source]int{x: 8}},
		"large gives way to small":         {[]flood{{a, 500, 1000}, {b, 500, 100}}, map[Source]int{a: 8, b: 80}},
		"trusted peers split it":           {[]flood{{a, 500, 1}, {b, 500, 1}, {a, 500, 1}}, map[Source]int{a: 80, b: 80}},
		"strangers keep a little":          {[]flood{{x, 500, 1}, {a, 500, 1}}, map[Source]int{x: 10, a: 150}},
		"and get it when they come last":   {[]flood{{a, 500, 1}, {x, 500, 1}}, map[Source]int{x: 10, a: 150}},
		"clients displace all gossip":      {[]flood{{x, 500, 1}, {a, 500, 1}, {own, 500, 1}, {b, 9, 1}, {y, 9, 1}}, map[Source]int{own: 160}},
		"the largest holder pays":          {[]flood{{b, 20, 1}, {a, 500, 1}, {own, 30, 1}}, map[Source]int{b: 20, a: 110, own: 30}},
		"what cannot fit displaces none":   {[]flood{{own, 10, 1000}, {a, 5, 1}, {own, 1, 7000}}, map[Source]int{own: 10, a: 5}},
		"a peer's two classes are apart":   {[]flood{{stranger("a"), 500, 1}, {a, 50, 1}}, map[Source]int{stranger("a"): 80, a: 50}},
		"a lone large one is not shut out": {[]flood{{x, 2, 9000}}, map[Source]int{x: 1}},
	} {
		f := feeder{Pool: New(160, 16_000)}
		for _, flood := range c.floods {
			f.send(flood.source, flood.count, flood.size)
		}
		if got := f.holdings(); !maps.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestFreshIdsNeitherKeepTheRoomNorLeaveState(t *testing.T) {
	f := feeder{Pool: New(160, 16_000)}
	for id := range 5000 {
		f.send(stranger(id), 1, 1)
	}
	if len(f.send(stranger("late"), 1, 1)) != 1 || len(f.shares) != 80 || len(f.queue) > 161 {
		t.Errorf("%d shares and a queue of %d, and the last to come holds %d", len(f.shares), len(f.queue), f.holdings()[stranger("late")])
	}
}

func TestABlockIsSharedAmongSources(t *testing.T) {
	f := feeder{Pool: New(10_000, 1<<20)}
	f.send(stranger("x"), 2000, 10)
	f.send(stranger("y"), 2, 10)
	f.send(trusted("a"), 2000, 10)
	f.send(trusted("b"), 2000, 20)
	f.send(own, 10, 10)
	want := map[Source]int{stranger("x"): 8, stranger("y"): 2, trusted("a"): 70, trusted("b"): 35, own: 10}
	if got, _ := f.block(t, 1600); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, all := f.block(t, 1<<20); len(all) != 6012 {
		t.Errorf("%d are chosen when all fit", len(all))
	}
}

func TestNoSizeOfTransactionStarvesAnother(t *testing.T) {
	for _, flooder := range []Source{stranger("x"), trusted("a")} {
		for _, sizes := range [][2]int{{1000, 10}, {10, 1000}, {1000, 1000}} {
			f := feeder{Pool: New(10_000, 1<<20)}
			f.send(flooder, 400, sizes[0])
			hash := f.send(own, 1, sizes[1])[0].Hash
			for range 2 {
				_, hashes := f.block(t, 1000)
				f.Commit(hashes, nil)
			}
			if f.Has(hash) {
				t.Errorf("%d bytes still wait behind %v's of %d", sizes[1], flooder, sizes[0])
			}
		}
	}
}

func TestAFlooderCannotBuryWhatItRelayedFirst(t *testing.T) {
	for _, c := range []struct{ flooder, sender Source }{
		{stranger("x"), trusted("b")}, {stranger("x"), stranger("y")}, {trusted("a"), trusted("b")}, {stranger("x"), own},
	} {
		f := feeder{Pool: New(1000, 1<<20)}
		o := f.send(c.flooder, 400, 10)[399]
		if o.Source = c.sender; c.sender == own {
			f.Localize(o.Hash, epoch)
		}
		f.Known(o, epoch.Add(2*time.Second))
		o.Source = c.flooder
		f.Known(o, epoch.Add(4*time.Second))
		if _, hashes := f.block(t, 100); !slices.Contains(hashes, o.Hash) {
			t.Errorf("%v buried what %v sent", c.flooder, c.sender)
		}
	}
}

func TestRoomForetellsAddAndTheLimitsHold(t *testing.T) {
	f, random := feeder{Pool: New(64, 2000)}, rand.New(rand.NewPCG(5, 6))
	var owned []consensus.Hash
	refusals := 0
	for range 3000 {
		offers := make([]Offer, 1+random.IntN(12))
		for i := range offers {
			source := []Source{own, trusted(random.IntN(3)), trusted(0), stranger(random.IntN(40)), stranger(0), stranger(0)}[random.IntN(6)]
			offers[i] = f.offer(source, 1+random.IntN(1+random.IntN(150)))
		}
		before := f.holdings()
		foretold := f.Room(offers)
		if !maps.Equal(before, f.holdings()) {
			t.Fatal("asking for room changed the pool")
		}
		for i, o := range offers {
			shut, fitsAlone := f.NoRoom(o), f.heldBy(own).plus(one(o.Tx)).within(f.limit)
			err := f.Add(o, epoch)
			if (err == nil) != (foretold[i] == nil) || shut && err == nil || o.Source == own && fitsAlone != (err == nil) {
				t.Fatalf("%v got %v; foretold %v, shut %v", o.Source, err, foretold[i], shut)
			}
			if err != nil {
				refusals++
			} else if o.Source == own {
				owned = append(owned, o.Hash)
			}
		}
		var sum, strangers amount
		for source, s := range f.shares {
			for e := s.first; e != nil; e = e.next {
				if sum = sum.plus(one(e.tx)); source.Class == Stranger {
					strangers = strangers.plus(one(e.tx))
				}
			}
		}
		if sum != f.total || sum.txs != len(f.entries) || !sum.within(f.limit) || !strangers.within(f.limit.part(2)) || f.heldBy(own).txs != len(owned) {
			t.Fatalf("it holds %v, strangers %v, and counts %v; %d of %d own", sum, strangers, f.total, f.heldBy(own).txs, len(owned))
		}
		_, hashes := f.block(t, random.IntN(400))
		f.Commit(hashes, nil)
		owned = slices.DeleteFunc(owned, func(hash consensus.Hash) bool { return slices.Contains(hashes, hash) })
	}
	if refusals < 1000 {
		t.Errorf("only %d were refused", refusals)
	}
}

// One operation passes a transaction through a pool that holds five blocks, from 32 peers.
func BenchmarkPassage(b *testing.B) {
	f, tx := feeder{Pool: New(50_000, 64<<20)}, make([]byte, 250)
	var sources []Source
	for i := range 32 {
		sources = append(sources, trusted(i))
	}
	for i := 0; b.Loop(); i++ {
		o := f.offer(sources[i/100%32], 0)
		if o.Tx = tx; f.Add(o, epoch) != nil {
			b.Fatal("no room")
		}
		if len(f.entries) == 20_000 {
			_, hashes := f.Oldest(math.MaxInt, 1_000_000, length)
			f.Commit(hashes, nil)
		}
	}
}
