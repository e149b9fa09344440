package discovery

import (
	"fmt"
	"slices"
	"testing"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore"

	"github.com/tombola-bft/tombola/internal/must"
)

const bucketSize = 20

func newRoutes() *routes {
	return &routes{origins: new(origins), table: must.Get(kbucket.NewRoutingTable(bucketSize, kbucket.ConvertKey("self"), time.Minute, peerstore.NewMetrics(), time.Hour, nil))}
}

func callers(prefix string, count int) (ids []peer.ID) {
	for i := range count {
		ids = append(ids, peer.ID(fmt.Sprint(prefix, i)))
	}
	return ids
}

func local(p peer.ID) acquaintance { return acquaintance{id: p, local: true} }

func anyPeer(peer.ID) bool { return true }

func TestAYoungNodeNamesEarlyAndLateCallers(t *testing.T) {
	r, ids := newRoutes(), callers("caller", 1000)
	early, late, named := 0, 0, 0
	for i, p := range ids {
		if r.add(local(p), anyPeer); i < len(ids)-100 {
			continue
		}
		for _, q := range r.table.NearestPeers(kbucket.ConvertKey(fmt.Sprint(i)), bucketSize) {
			if named++; i-slices.Index(ids, q) > 200 {
				early++
			} else {
				late++
			}
		}
	}
	// With the latest callers alone, one in forty is early.
	if early < named/3 || late < named/5 {
		t.Errorf("of %d peers named, %d came over 200 callers before and %d since", named, early, late)
	}
	if len(r.earlier) > maxEarlier {
		t.Errorf("it remembers %d callers", len(r.earlier))
	}
}

func TestAPeerThatMayNotBeNamedIsNotRecalled(t *testing.T) {
	r, banned := newRoutes(), peer.ID("banned")
	r.add(local(banned), anyPeer)
	r.table.RemovePeer(banned)
	r.add(local("next"), func(p peer.ID) bool { return p != banned })
	if r.table.Find(banned) != "" {
		t.Error("it is back in the table")
	}
}

func TestNewIDsDisplaceNobodyOnceSettled(t *testing.T) {
	r := newRoutes()
	for _, p := range callers("caller", 200) {
		r.add(local(p), anyPeer)
	}
	r.settle()
	before := r.table.ListPeers()
	for _, p := range callers("flood", 1000) {
		r.add(local(p), anyPeer)
	}
	for _, p := range before {
		if r.table.Find(p) == "" {
			t.Fatalf("%q has lost its place", string(p))
		}
	}
}

func TestBeingMetAgainWinsNoPlace(t *testing.T) {
	r, flood := newRoutes(), callers("flood", 150)
	for _, p := range slices.Concat(callers("caller", 200), flood) {
		r.add(local(p), anyPeer)
	}
	before := slices.Sorted(slices.Values(r.table.ListPeers()))
	for _, p := range flood {
		r.add(local(p), anyPeer)
	}
	if !slices.Equal(before, slices.Sorted(slices.Values(r.table.ListPeers()))) {
		t.Error("the table has changed")
	}
}

func TestNewIDsDisplaceNoPeerThatIsKept(t *testing.T) {
	r := newRoutes()
	r.keep("friend")
	for _, p := range callers("flood", 1000) {
		r.add(local(p), anyPeer)
	}
	if r.table.Find("friend") == "" {
		t.Error("it has lost its place")
	}
}
