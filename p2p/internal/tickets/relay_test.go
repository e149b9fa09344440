package tickets

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p/internal/counters"
	"github.com/tombola-bft/tombola/p2p/internal/fetch"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
	"github.com/tombola-bft/tombola/p2p/internal/tasks"
)

const (
	validators = 100
	step       = time.Second
)

var vote = message.GroupID{Instance: 1, Claim: consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.BitValue(1)}}

// A bench is a relay with one pool. It stands in for the network, and refuses every request.
type bench struct {
	host.Host
	engine.Blocks
	relay *Relay
	pool  *engine.Pool
	// proofs does the verifying, and batches has the size of each.
	proofs  eligibility.Verifier
	batches []int

	mu    sync.Mutex
	sent  map[peer.ID][]message.Frame
	asked []peer.ID
}

func (b *bench) Send(id message.GroupID, frames map[peer.ID]*message.Frame) {
	for p, f := range frames {
		b.SendAll(id, []peer.ID{p}, f)
	}
}

func (b *bench) SendOwn(id message.GroupID, to []peer.ID, f *message.Frame) { b.SendAll(id, to, f) }

func (b *bench) SendAll(_ message.GroupID, to []peer.ID, f *message.Frame) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range to {
		kept := *f
		kept.Tickets, kept.Have, kept.Want = slices.Clone(f.Tickets), slices.Clone(f.Have), slices.Clone(f.Want)
		b.sent[p] = append(b.sent[p], kept)
	}
}

func (b *bench) NewStream(_ context.Context, p peer.ID, _ ...protocol.ID) (network.Stream, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.asked = append(b.asked, p)
	return nil, network.ErrNoConn
}

func (b *bench) Verify(input []byte, batch []eligibility.Entry) {
	b.batches = append(b.batches, len(batch))
	b.proofs.Verify(input, batch)
}

func (*bench) Has(consensus.Instance) bool               { return false }
func (*bench) Import(consensus.Instance, [][]byte) error { return nil }

func secretOf(i int) keys.Secret { return keys.FromSeed([32]byte{byte(i), 1, byte(i >> 8)}) }

// onBench gives the relay one friend and one stranger.
func onBench(t *testing.T, test func(*testing.T, *bench)) {
	onBenchOf(t, eligibility.PartialSync, test)
}

func onBenchOf(t *testing.T, protocol eligibility.Protocol, test func(*testing.T, *bench), adjust ...func(*engine.Config)) {
	stakes := slices.Repeat([]keys.Stake{1}, validators)
	onBenchFor(t, eligibility.Everyone(protocol, validators, 0), stakes, test, adjust...)
}

func onBenchFor(t *testing.T, committee eligibility.Committee, stakes []keys.Stake, test func(*testing.T, *bench), adjust ...func(*engine.Config)) {
	synctest.Test(t, func(t *testing.T) {
		setup := &consensus.Setup{
			Instance: 1, Lottery: eligibility.ECVRF(), Timing: consensus.Timing{Step: step, Cap: time.Minute},
			Committee: committee,
		}
		members := make([]keys.Member, len(stakes))
		for i := range members {
			members[i] = keys.Member{Key: setup.Lottery.PublicKey(secretOf(i)), Stake: stakes[i]}
		}
		var err error
		if setup.Roster, err = keys.NewRoster(members); err != nil {
			t.Fatal(err)
		}
		b, group := &bench{sent: map[peer.ID][]message.Frame{}, proofs: setup.Lottery.NewVerifier()}, tasks.New()
		defer group.Stop()
		table := peerstest.NewTable(peers.Config{Static: []peer.ID{"friend"}, MeritFriends: 4, Changed: func(before, after *peers.View) { b.relay.Changed(before, after) }})
		b.relay = New(Config{
			Sender: b, Archive: b, Connected: func(peer.ID) bool { return false }, Sighted: func(peer.ID, consensus.Instance) {}, Isolated: func() {},
			Fetch: fetch.NewScheduler(fetch.Config{Host: b, Table: table, Tasks: group, Logger: slog.New(slog.DiscardHandler)}),
			Table: table, Tasks: group, Counters: new(counters.Set),
		})
		peerstest.Join(table, "friend")
		peerstest.Join(table, "stranger")
		cfg := engine.Config{Setup: setup, Network: b.relay, Journal: engine.NoJournal{}, Blocks: b, Proofs: b}
		for _, change := range adjust {
			change(&cfg)
		}
		e, err := engine.New(cfg)
		if err != nil {
			t.Fatal(err)
		}
		b.pool = e.Pool()
		b.relay.Attach(b.pool)
		group.Go(b.relay.Run)
		synctest.Wait()
		test(t, b)
	})
}

func (b *bench) hear(from peer.ID, id message.GroupID, f message.Frame) {
	metadata, parts := f.Encode()
	b.relay.Frame(context.Background(), from, id.Encode(), metadata, parts)
	synctest.Wait()
}

func (b *bench) votes(first, count int) message.Frame {
	f, _ := b.draw(vote, first, count)
	return f
}

// say has the peer send the tickets that so many validators win.
func (b *bench) say(from peer.ID, id message.GroupID, first, count int) eligibility.Seats {
	f, seats := b.draw(id, first, count)
	b.hear(from, id, f)
	return seats
}

func (b *bench) draw(id message.GroupID, first, count int) (f message.Frame, seats eligibility.Seats) {
	setup := b.pool.Setup()
	for i := first; i < first+count; i++ {
		if v, won := (consensus.Drawer{Setup: setup, Self: keys.Index(i), Prover: setup.Lottery.NewProver(secretOf(i))}).Draw(id.Claim); won {
			f.Tickets, seats = append(f.Tickets, v.Ticket()), seats+v.Seats()
		}
	}
	return f, seats
}

func sendersUpTo(count int) (senders []keys.Index) {
	for i := range count {
		senders = append(senders, keys.Index(i))
	}
	return senders
}

func (b *bench) after(d time.Duration) (sent map[peer.ID][]message.Frame, asked []peer.ID) {
	time.Sleep(d)
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	sent, asked, b.sent, b.asked = b.sent, b.asked, map[peer.ID][]message.Frame{}, nil
	return sent, asked
}

func TestAFriendIsAskedWhateverStrangersHaveOffered(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("stranger", vote, message.Frame{Have: sendersUpTo(validators)})
		if sent, _ := b.after(step / 50); len(sent["stranger"]) != 1 || len(sent["stranger"][0].Want) != 67 {
			t.Fatalf("the stranger should be asked for a quorum, and got %+v", sent)
		}
		b.hear("friend", vote, message.Frame{Have: sendersUpTo(30)})
		if sent, _ := b.after(step / 50); len(sent["friend"]) != 1 || len(sent["friend"][0].Want) != 30 {
			t.Errorf("the friend got %+v", sent["friend"])
		}
	})
}

func TestATrickleOfTicketsCannotPutOffRepair(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		repairs := 0
		for i := range 20 {
			b.hear("friend", vote, b.votes(i, 1))
			_, asked := b.after(step / 5)
			repairs += len(asked)
		}
		if repairs != 2 {
			t.Errorf("%d repairs in four steps", repairs)
		}
	})
}

func TestANeighbourIsToldOfACertificateUntilItHoldsIt(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 67))
		b.after(step / 10)
		if sent, _ := b.after(step / 5); len(sent["friend"]) != 1 || !sent["friend"][0].Complete {
			t.Errorf("it was sent %+v", sent["friend"])
		}
		b.hear("friend", vote, message.Frame{Complete: true})
		if sent, _ := b.after(10 * step); len(sent["friend"]) > 0 || len(sent["stranger"]) < 3 {
			t.Errorf("the one that holds it got %d frames, and the other %d", len(sent["friend"]), len(sent["stranger"]))
		}
	})
}

func TestAFriendThatHoldsACertificateIsAskedForIt(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		far := vote
		far.Claim.Iteration = 9
		b.hear("friend", far, message.Frame{Complete: true})
		b.hear("stranger", far, message.Frame{Complete: true})
		if _, asked := b.after(step * 3 / 10); !slices.Equal(asked, []peer.ID{"friend"}) {
			t.Errorf("before the first repair it asked %q", asked)
		}
	})
}

func TestBeingFirstMakesAFriend(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.hear("friend", vote, b.votes(0, 10))
		if b.hear("stranger", vote, b.votes(0, 10)); b.relay.cfg.Table.IsFriend("stranger") {
			t.Error("a replay made a friend")
		}
		if b.hear("stranger", vote, b.votes(10, 10)); !b.relay.cfg.Table.IsFriend("stranger") {
			t.Error("ten new tickets did not")
		}
	})
}

func TestNothingOfAStrangerOutlastsItsConnection(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		for i := range 50 {
			p, id := peer.ID(fmt.Sprint("fresh id ", i)), vote
			id.Claim.Kind = []consensus.Kind{consensus.Vote, consensus.Commit, consensus.Input}[i%3]
			if i%2 == 0 {
				peerstest.Join(b.relay.cfg.Table, p)
			}
			b.hear(p, id, message.Frame{Have: sendersUpTo(validators), Complete: true})
			id.Instance = 2
			b.hear(p, id, message.Frame{Have: sendersUpTo(validators)})
			b.relay.cfg.Table.SetJoined(p, false)
		}
		b.after(5 * step)
		b.relay.with(b.pool, func(s *session) {
			if left := []int{len(s.groups), len(s.busy), len(s.contacts), len(s.unverified), len(s.certificates.hints), len(s.early)}; slices.Max(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
		})
		synctest.Wait()
	})
}

func TestFriendsFramesOvertakeAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := inbox{queued: map[peer.ID]int{}}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		queued := 0
		for b.put(ctx, envelope{from: "stranger"}, peers.Stranger) {
			queued++
		}
		if queued != inboxLimits[peers.Stranger]/(envelope{}).size() || !b.put(t.Context(), envelope{from: "friend"}, peers.Named) {
			t.Fatalf("the stranger queued %d frames", queued)
		}
		if frames, more := b.take(nil); frames[0].from != "friend" || len(frames) != 1+strangersBatch || !more {
			t.Errorf("%d frames are taken, first the %s's", len(frames), string(frames[0].from))
		}
	})
}

func TestTicketsThatNobodyWaitsForEarnNothing(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		table := b.relay.cfg.Table
		peerstest.Join(table, "late")
		b.hear("stranger", vote, b.votes(0, 10))
		b.relay.Retire(b.pool)
		b.hear("late", vote, b.votes(10, 10))
		if !table.IsFriend("stranger") || table.IsFriend("late") {
			t.Errorf("the friends are %q", table.View().Friends)
		}
	})
}

func TestAFriendByMeritKeepsNoTicketFromANamedOne(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		table := b.relay.cfg.Table
		for _, p := range []peer.ID{"a", "b", "c", "d"} {
			peerstest.Join(table, p)
			table.Credit(p, 1)
			b.hear(p, vote, message.Frame{Have: sendersUpTo(2)})
		}
		time.Sleep(step / 20)
		b.hear("a", vote, b.votes(1, 1))
		b.hear("friend", vote, message.Frame{Have: sendersUpTo(1)})
		time.Sleep(step / 20)
		b.mu.Lock()
		defer b.mu.Unlock()
		asked := slices.ContainsFunc(b.sent["friend"], func(f message.Frame) bool { return len(f.Want) == 1 })
		pushed := slices.ContainsFunc(b.sent["friend"], func(f message.Frame) bool { return len(f.Tickets) == 1 })
		if !asked || !pushed {
			t.Errorf("the named peer was sent %+v", b.sent["friend"])
		}
	})
}
