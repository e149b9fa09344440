package mempool

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/chain/block"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

var errInvalid = errors.New("the application says no")

// A scene is a pool whose transactions are their own names.
type scene struct {
	*Pool
	t *testing.T
}

func inScene(t *testing.T, maxTxs int, play func(scene)) {
	synctest.Test(t, func(t *testing.T) { play(scene{New(maxTxs, 1<<20), t}) })
}

// hashOf is zero for no name.
func hashOf(name string) (hash consensus.Hash) {
	if name != "" {
		hash = block.TxHash([]byte(name))
	}
	return hash
}

func hashesOf(names ...string) (hashes []consensus.Hash) {
	for _, name := range names {
		hashes = append(hashes, hashOf(name))
	}
	return hashes
}

func offerOf(source Source, after, name string) Offer {
	return Offer{Source: source, Hash: hashOf(name), Tx: []byte(name), After: hashOf(after), Barrier: name[0] == '|'}
}

func numbered(prefix string, count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprintf("%s%04d", prefix, i))
	}
	return names
}

// gossip offers a run.
func (s scene) gossip(source Source, after string, names ...string) {
	for _, name := range names {
		if o := offerOf(source, after, name); !s.Known(o, time.Now()) {
			must.Do(s.Add(o, time.Now()))
		}
		after = name
	}
}

// next is a block of at most count.
func (s scene) next(count int) (names []string) {
	txs, _ := s.Oldest(count, 1<<20, length)
	for _, tx := range txs {
		names = append(names, string(tx))
	}
	return names
}

func (s scene) want(when, names string) {
	s.t.Helper()
	if got := strings.Join(s.next(math.MaxInt), " "); got != names {
		s.t.Errorf("%s, a block takes %q, want %q", when, got, names)
	}
}

func (s scene) drop(why error, names ...string) {
	s.Drop(hashesOf(names...), func(int) error { return why })
}

func TestLinksHoldAcrossSharesAndGaps(t *testing.T) {
	inScene(t, 100, func(s scene) {
		s.gossip(stranger("x"), "d", "e")
		s.gossip(trusted("a"), "b", "c", "d")
		s.gossip(trusted("a"), "", "other")
		s.want("with a gap", "other")
		s.gossip(trusted("b"), "", "a", "b")
		s.want("with the gap filled", "other a b c d e")
	})
}

func TestAGapEndsWithItsTransaction(t *testing.T) {
	for name, end := range map[string]func(scene){
		"a block brings it":    func(s scene) { s.Commit(hashesOf("b"), nil) },
		"an old block has it":  func(s scene) { s.CloseGaps(s.NewGaps()) },
		"it comes, and is bad": func(s scene) { s.Refuse(offerOf(trusted("a"), "", "b")) },
	} {
		inScene(t, 100, func(s scene) {
			s.gossip(trusted("a"), "b", "c")
			s.Sweep(time.Now())
			s.want("before "+name, "")
			end(s)
			s.want("once "+name, "c")
		})
	}
}

func TestWhatFollowsABadTransactionTakesItsLink(t *testing.T) {
	for name, bad := range map[string]func(scene){
		"refused": func(s scene) { s.Refuse(offerOf(trusted("a"), "a", "b")) },
		"dropped": func(s scene) {
			s.gossip(trusted("a"), "a", "b")
			s.drop(errInvalid, "b")
		},
	} {
		for _, followerFirst := range []bool{true, false} {
			inScene(t, 100, func(s scene) {
				if followerFirst {
					s.gossip(trusted("b"), "b", "c")
				}
				bad(s)
				s.Sweep(epoch)
				s.gossip(trusted("b"), "b", "c")
				s.want("after one that was "+name, "")
				if s.PastRefused(hashOf("b")) != hashOf("a") {
					t.Errorf("peers are told to wait for one that was %s", name)
				}
				s.gossip(trusted("a"), "", "a")
				s.want("once all before the "+name+" one has come", "a c")
			})
		}
	}
}

func TestARefusalIsForgottenOnceItIsOverturned(t *testing.T) {
	inScene(t, 100, func(s scene) {
		s.Refuse(offerOf(stranger("x"), "nothing", "a"))
		s.Commit(hashesOf("a"), nil)
		s.gossip(trusted("a"), "a", "b")
		s.want("after a block had the refused one", "b")

		s.Refuse(offerOf(stranger("x"), "", "c"))
		s.gossip(trusted("a"), "b", "c")
		s.drop(ErrFull, "c")
		s.gossip(trusted("a"), "c", "d")
		s.want("after it was taken, and lacked room", "b")
	})
}

func TestADisplacedTransactionIsWaitedFor(t *testing.T) {
	inScene(t, 4, func(s scene) {
		s.gossip(trusted("a"), "", "a", "b", "c")
		s.gossip(trusted("b"), "c", "d")
		s.gossip(own, "", "mine")
		s.want("with one displaced", "a b mine")
		s.Commit(hashesOf("a", "b"), nil)
		s.gossip(trusted("a"), "", "c")
		s.want("once it is sent again", "mine c d")
	})
}

func TestWhatIsHeldUpGivesWayOnlyInACrowdedPool(t *testing.T) {
	inScene(t, 4, func(s scene) {
		s.gossip(trusted("a"), "missing", "a", "b")
		later := time.Now().Add(time.Second)
		if stranded := s.Sweep(later); stranded != nil {
			t.Errorf("in a pool with room, %d are stranded", len(stranded))
		}
		s.gossip(trusted("a"), "", "free")
		if young, old := s.Sweep(time.Now()), s.Sweep(later); young != nil || !slices.Equal(old, hashesOf("a", "b")) {
			t.Errorf("%d young and %d old ones are stranded", len(young), len(old))
		}
		s.drop(ErrFull, "a", "b")
		if s.Sweep(later); len(s.gaps) > 0 {
			t.Errorf("%d gaps outlive their followers", len(s.gaps))
		}
		s.Commit(hashesOf("free"), nil)
		s.gossip(stranger("x"), "missing", "c", "d")
		if stranded := s.Sweep(later); len(stranded) != 2 {
			t.Errorf("with the strangers' half full, %d are stranded", len(stranded))
		}
	})
}

func TestAFalseLinkDelaysAndNeverBuries(t *testing.T) {
	for lie, tell := range map[string]func(s scene, liar Source){
		"to nothing":       func(s scene, liar Source) { s.gossip(liar, "nothing", "a") },
		"by way of junk":   func(s scene, liar Source) { s.gossip(liar, "nothing", "junk", "a") },
		"in a cycle":       func(s scene, liar Source) { s.gossip(liar, "junk", "a", "junk") },
		"to its successor": func(s scene, liar Source) { s.gossip(liar, "b", "a") },
	} {
		for _, c := range []struct {
			liar, honest Source
			delay        time.Duration
		}{
			{stranger("x"), trusted("h"), 0}, {stranger("x"), stranger("h"), disputeTime},
			{trusted("x"), trusted("h"), disputeTime}, {trusted("x"), stranger("h"), weakDisputeTime},
		} {
			inScene(t, 100, func(s scene) {
				tell(s, c.liar)
				s.gossip(c.honest, "", "a", "b")
				honest := func() []string {
					tell(s, c.liar)
					return slices.DeleteFunc(s.next(100), func(name string) bool { return name == "junk" })
				}
				if time.Sleep(c.delay); c.delay > 0 && len(honest()) > 0 {
					t.Errorf("%v's link %s gave way early to %v", c.liar, lie, c.honest)
				}
				if time.Sleep(time.Millisecond); !slices.Equal(honest(), []string{"a", "b"}) {
					t.Errorf("%v's link %s leaves %v of what %v sent", c.liar, lie, honest(), c.honest)
				}
			})
		}
	}
}

func TestAStrangersEchoCannotUndoATrustedOrder(t *testing.T) {
	inScene(t, 100, func(s scene) {
		s.gossip(trusted("a"), "a", "b")
		s.gossip(trusted("b"), "", "a")
		s.gossip(stranger("x"), "", "b")
		time.Sleep(2 * weakDisputeTime)
		s.want("long after the echo", "a b")
	})
}

func TestOwnTransactionsFollowEachOther(t *testing.T) {
	inScene(t, 100, func(s scene) {
		s.gossip(stranger("x"), "nothing", "b")
		s.gossip(own, "", "a")
		s.gossip(own, "", "c")
		for i, name := range []string{"a", "b", "c"} {
			if _, after := s.Localize(hashOf(name), time.Now()); after != hashOf([]string{"", "a", "b"}[i]) {
				t.Errorf("%s follows %s", name, after)
			}
		}
		s.gossip(trusted("x"), "", "c", "b", "a")
		time.Sleep(time.Minute)
		s.want("whatever peers say", "a b c")
		s.drop(errInvalid, "b")
		if runs, _ := s.Overdue(100, time.Now(), time.Now()); len(runs) != 1 || fmt.Sprintf("%s", runs[0].Txs) != "[a c]" {
			t.Errorf("it sends again %s", runs)
		}
	})
}

// The large one came after those that follow it, and another source always fills its part.
func TestASourcesTurnGoesToTheFirstOfItsOrder(t *testing.T) {
	for _, c := range []struct{ sender, other Source }{{trusted("a"), trusted("b")}, {stranger("x"), stranger("y")}} {
		inScene(t, 10_000, func(s scene) {
			large := strings.Repeat("x", 70)
			s.gossip(c.sender, large, numbered("a", 100)...)
			s.gossip(c.sender, "", large)
			s.gossip(c.other, "", numbered("b", 100)...)
			if _, hashes := s.Oldest(100, 100, length); !slices.Contains(hashes, hashOf(large)) {
				t.Errorf("%v's first is not in a block of %d", c.sender, len(hashes))
			}
		})
	}
}

// Each client's runs come in any order and from any source, and some are refused or displaced.
func TestCutBlocksKeepEveryClientsOrderAndAreFull(t *testing.T) {
	const clients, each = 3, 60
	sources := []Source{trusted("a"), trusted("b"), trusted("c"), stranger("x"), stranger("y")}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 7))
		inScene(t, []int{1000, 40}[seed%2], func(s scene) {
			from := sources[random.IntN(4):]
			var pending [clients][]string
			for c := range pending {
				pending[c] = numbered(string(rune('a'+c)), each)
			}
			bad := func(name string) bool { return hashOf(name)[0] < 20 }
			for round := 0; len(slices.Concat(pending[:]...)) > 0; round++ {
				if round > 50*each {
					t.Fatalf("seed %d: %v never get in", seed, pending)
				}
				for range 3 {
					names, source := pending[random.IntN(clients)], from[random.IntN(len(from))]
					start := random.IntN(len(names)+1) * random.IntN(2)
					for i := start; i < min(len(names), start+1+random.IntN(12)); i++ {
						o := offerOf(source, "", names[i])
						if i > 0 {
							o.After = hashOf(names[i-1])
						}
						if bad(names[i]) {
							s.Refuse(o)
						} else if !s.Has(o.Hash) && s.Add(o, time.Now()) != nil {
							break
						}
					}
				}
				count := 1 + random.IntN(8)
				ready, taken := s.next(math.MaxInt), s.next(count)
				if len(taken) != min(count, len(ready)) {
					t.Fatalf("seed %d: a block for %d takes %v of %v", seed, count, taken, ready)
				}
				for _, name := range taken {
					left := &pending[name[0]-'a']
					at := slices.IndexFunc(*left, func(name string) bool { return !bad(name) })
					if at < 0 || (*left)[at] != name {
						t.Fatalf("seed %d: %s is taken out of turn from %v", seed, name, *left)
					}
					*left = (*left)[at+1:]
				}
				s.Commit(hashesOf(taken...), nil)
				s.drop(ErrFull, s.namesOf(s.Sweep(time.Now().Add(-time.Second)))...)
				for c, names := range pending {
					if !slices.ContainsFunc(names, func(name string) bool { return !bad(name) }) {
						pending[c] = nil
					}
				}
				time.Sleep(100 * time.Millisecond)
			}
		})
	}
}

func (s scene) namesOf(hashes []consensus.Hash) (names []string) {
	for _, hash := range hashes {
		names = append(names, string(s.entries[hash].tx))
	}
	return names
}

// Whatever liars have made of the links, an honest peer's word frees every transaction.
func TestNoTangleOfLinksLasts(t *testing.T) {
	names := numbered("t", 12)
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 8))
		inScene(t, 1000, func(s scene) {
			pick := func() string { return names[random.IntN(len(names))] }
			for range 60 {
				liar := []Source{trusted("x"), stranger("x"), stranger("y")}[random.IntN(3)]
				switch random.IntN(10) {
				case 0:
					s.Refuse(offerOf(liar, pick(), pick()))
				case 1:
					s.drop([]error{errInvalid, ErrFull}[random.IntN(2)], pick())
				case 2:
					s.Sweep(epoch)
					time.Sleep(time.Second)
				default:
					s.gossip(liar, []string{pick(), pick(), "nothing"}[random.IntN(3)], pick())
				}
			}
			for range 2 {
				s.gossip(stranger("honest"), "", names...)
				time.Sleep(weakDisputeTime + time.Second)
			}
			if got := s.next(100); len(got) != len(names) {
				t.Fatalf("seed %d: only %v are free", seed, got)
			}
		})
	}
}

func TestASourceHoldsOnlySoManyBarriers(t *testing.T) {
	for _, source := range []Source{own, trusted("a"), stranger("x")} {
		inScene(t, 10_000, func(s scene) {
			s.gossip(source, "", numbered("|", maxBarriers[source.Class])...)
			if err := s.Add(offerOf(source, "", "|more"), time.Now()); !errors.Is(err, errBarriers) {
				t.Errorf("%v's one too many: %v", source, err)
			}
			s.gossip(stranger("helper"), "", "|handed over")
			if s.gossip(source, "", "|handed over", "plain"); s.shares[source].barriers != maxBarriers[source.Class] {
				t.Errorf("with a helper, %v holds %d", source, s.shares[source].barriers)
			}
			s.Commit(hashesOf("|0000"), nil)
			if err := s.Add(offerOf(source, "", "|more"), time.Now()); err != nil {
				t.Errorf("%v's after a block: %v", source, err)
			}
		})
	}
}

func TestStrangersBarriersLeaveRoomForFriends(t *testing.T) {
	inScene(t, 10_000, func(s scene) {
		for id := range 100 {
			s.gossip(stranger(id), "", numbered(fmt.Sprint("|", id, "-"), maxBarriers[Stranger])...)
		}
		s.gossip(trusted("a"), "", "|friend's")
		if got := s.next(math.MaxInt); len(got) != block.MaxBarriers || !slices.Contains(got, "|friend's") {
			t.Errorf("of %d barriers, the last is %s", len(got), got[len(got)-1])
		}
	})
}

func TestStateTellsWaitingFromDroppedAndUnknown(t *testing.T) {
	inScene(t, 2, func(s scene) {
		want := func(name string, state app.TxState, why error) {
			t.Helper()
			if got, reason := s.State(hashOf(name)); got != state || !errors.Is(reason, why) {
				t.Errorf("%s is %v: %v", name, got, reason)
			}
		}
		s.gossip(trusted("a"), "missing", "held", "displaced")
		s.gossip(own, "", "mine")
		want("missing", app.TxUnknown, nil)
		want("held", app.TxWaiting, nil)
		want("displaced", app.TxDropped, ErrFull)
		wait := s.Watch(hashOf("mine"))
		s.drop(errInvalid, "mine")
		if <-wait.Done; !errors.Is(wait.Err, errInvalid) {
			t.Errorf("its sender is told %v", wait.Err)
		}
		for _, name := range numbered("flood", droppedGossip) {
			s.gossip(trusted("b"), "", name)
			s.drop(ErrFull, name)
		}
		want("displaced", app.TxUnknown, nil)
		want("mine", app.TxDropped, errInvalid)
		s.gossip(own, "", "mine")
		want("mine", app.TxWaiting, nil)
	})
}

func TestARetryAtAnotherNodeKeepsItsPlace(t *testing.T) {
	inScene(t, 100, func(s scene) {
		own := func(name string) {
			must.Do(s.Add(offerOf(Source{Class: Local}, "", name), time.Now()))
			s.Pin(hashOf(name))
			s.Localize(hashOf(name), time.Now())
		}
		s.gossip(Source{Class: Trusted, Peer: "a"}, "", "a1", "a2", "a3", "a4")
		own("a4")
		own("a5")
		if got := s.next(3); fmt.Sprint(got) != "[a1 a2 a3]" {
			t.Errorf("a short block has %v", got)
		}
		// A stranger's link must not hold up this node's other clients.
		s.gossip(Source{Class: Stranger, Peer: "x"}, "nowhere", "x0", "x1")
		own("x1")
		own("b1")
		if got := s.next(100); !slices.Contains(got, "b1") {
			t.Errorf("a whole block has %v", got)
		}
	})
}
