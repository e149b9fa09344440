package peers_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/p2p/internal/message"
	"github.com/tombola-bft/tombola/p2p/internal/peers"
	"github.com/tombola-bft/tombola/p2p/internal/peers/peerstest"
)

func strangers(count int) (ids []peer.ID) {
	for i := range count {
		ids = append(ids, peer.ID(fmt.Sprintf("stranger %02d", i)))
	}
	return ids
}

func TestFriendsAreInTheAudienceWhoeverFillsTheMesh(t *testing.T) {
	table := peerstest.NewTable(peers.Config{Static: []peer.ID{"static"}, Private: []peer.ID{"private"}, MeritFriends: 4},
		append(strangers(13), "static", "private", "proven")...)
	for _, p := range strangers(12) {
		table.SetMesh(p, true)
	}
	table.Credit("proven", 0.25)
	want := slices.Sorted(slices.Values(append(strangers(12), "static", "private", "proven")))
	if got := table.View().Audience; !slices.Equal(got, want) {
		t.Errorf("the audience is %q", got)
	}
}

func TestFriendshipIsEarnedAndLapses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := peerstest.NewTable(peers.Config{MeritFriends: 1}, "a", "b", "dust")
		expect := func(when string, want ...peer.ID) {
			t.Helper()
			if got := table.View().AllFriends(); !slices.Equal(got, want) {
				t.Errorf("%s, the friends are %q", when, got)
			}
		}
		table.Credit("dust", 0.001)
		expect("after a ticket of next to no stake")
		table.Credit("a", 0.25)
		table.Credit("b", 0.3)
		expect("when a newcomer brings a little more", "a")
		table.Credit("b", 0.3)
		expect("when it brings twice as much", "b")
		for range 1000 {
			table.InstanceStalled()
		}
		time.Sleep(time.Hour)
		table.SetJoined("b", false)
		expect("after a stall and a lost connection", "b")
		if !table.Silent("dust", time.Minute) || table.Silent("a", time.Minute) {
			t.Error("only the peer that brought next to nothing is silent")
		}
		for range 100 {
			table.InstanceEnded()
		}
		expect("a hundred instances later")
	})
}

func TestMeritSplitAmongIdsBuysLittle(t *testing.T) {
	ids := strangers(40)
	table := peerstest.NewTable(peers.Config{Static: []peer.ID{"static"}, MeritFriends: peers.MaxMeritFriends}, append(ids, "static", "good")...)
	for _, p := range ids {
		table.Credit(p, 0.25) // while nobody has brought anything
	}
	if friends := table.View().Friends; len(friends) != peers.MaxMeritFriends+1 {
		t.Errorf("%d are friends", len(friends))
	}
	for instance := range 200 {
		table.Credit("static", 1)
		table.Credit("good", 0.5)
		table.Credit(ids[instance%len(ids)], 0.5)
		table.Credit(ids[0], 0.1)
		table.InstanceEnded()
	}
	if v := table.View(); !slices.Equal(v.Close, []peer.ID{"good", "static"}) || len(v.Friends) != 3 || v.TrustsReportsOf(ids[0]) {
		t.Errorf("the friends are %q, and the close ones %q", v.Friends, v.Close)
	}
	table.SetJoined("static", false)
	if table.SetJoined("good", false); !slices.Equal(table.View().Close, ids[:1]) {
		t.Errorf("with the best gone, the close ones are %q", table.View().Close)
	}
}

func TestAFloodTakesOnlyTheFloodersShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		each := peers.Limit{PerSecond: 100, Burst: 10}
		ids, all := append(strangers(30), "friend"), peers.Limit{PerSecond: 200, Burst: 20}
		table := peerstest.NewTable(peers.Config{Static: []peer.ID{"friend"}, MeritFriends: 10}, ids...)
		for _, p := range ids[:10] {
			table.Credit(p, 1)
		}
		budget := table.NewBudget(peers.Rates{Friend: each, ByMerit: all, Stranger: each, Strangers: all})
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		spent := make([]int, len(ids))
		var flooding sync.WaitGroup
		for i, p := range ids {
			flooding.Go(func() {
				for cost := 1 + i%3; budget.Wait(ctx, p) == nil; spent[i] += cost {
					budget.Spend(p, peers.Cost(cost))
				}
			})
		}
		flooding.Wait()
		for i, got := range spent {
			want := 60 * 200 / 20
			if ids[i] == "friend" {
				want = 60 * 100
			} else if i < 10 {
				want = 60 * 200 / 10
			}
			if got < want*9/10 || got > want*11/10 {
				t.Errorf("%s spent %d, and its share is %d", string(ids[i]), got, want)
			}
		}
	})
}

func TestOnlyWhatNoHonestPeerSendsIsBanned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := peerstest.NewTable(peers.Config{MeritFriends: 2}, "peer")
		table.Credit("peer", 0.25)
		table.Charge("peer", 1e9)
		if table.IsFriend("peer") {
			t.Error("a flooder is still a friend")
		}
		if table.BanIfInvalid("peer", message.ErrUnknown) || table.BanIfInvalid("peer", errors.New("a reset")) || !table.Admits("peer") {
			t.Error("it was cut off for waste, or for what a later release may send")
		}
		if !table.BanIfInvalid("peer", consensus.ErrInvalid) || table.Admits("peer") {
			t.Error("it was not cut off for a false proof")
		}
		if time.Sleep(11 * time.Minute); !table.Admits("peer") {
			t.Error("the ban does not end")
		}
	})
}

func TestAClosedNodeLogsSomeRefusals(t *testing.T) {
	var log strings.Builder
	table := peerstest.NewTable(peers.Config{Closed: true, Allow: []peer.ID{"allowed"}, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	for _, p := range append([]peer.ID{"allowed"}, strangers(100)...) {
		if table.AdmitsCaller(p) != (p == "allowed") {
			t.Errorf("the wrong answer for %s", string(p))
		}
	}
	if lines := strings.Count(log.String(), "\n"); lines != 8 || !strings.Contains(log.String(), strangers(1)[0].String()) {
		t.Errorf("it logged %d lines: %s", lines, &log)
	}
}
