package peers

import (
	"cmp"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// ThinMesh is the size below which the audience is every neighbour. GossipSub grafts
	// only on its heartbeat, and waits a minute after a prune.
	ThinMesh = 4
	// The audience has this many friends, whoever fills the mesh, and besides the private
	// peers up to audienceStatics static ones. Further friends hear when an instance stalls.
	audienceFriends = 5
	audienceStatics = 12
)

// A View is the table at one moment. It never changes, and its lists are sorted.
type View struct {
	// Neighbours are in the ticket topic, and can be written to. They divide into
	// Friends and Strangers.
	Neighbours, Friends, Strangers []peer.ID
	// Close are the Friends that are named, and the best that are proven: beside named ones,
	// no more than them. There is one if there is a friend.
	Close []peer.ID
	// Audience is who hears of the tickets that the node relays, and AudienceAndFriends adds the
	// friends that are not in it.
	Audience, AudienceAndFriends []peer.ID
	// FirstRelease are the neighbours that speak only the protocols of the first release.
	FirstRelease []peer.ID
	// Private are the neighbours that this node is a sentry for.
	Private []peer.ID

	friends map[peer.ID]Standing // connected or not
}

// A Standing says how far a peer is relied on. The higher comes first.
type Standing uint8

// The standings. All but Stranger are friends.
const (
	Stranger Standing = iota
	// Earned is that of a friend by merit, and Proven that of one with a good part of the
	// best neighbour's merit. To split merit among many ids makes none of them proven.
	Earned
	Proven
	// Named is that of a static, private or allowed peer.
	Named
)

// ByMerit reports whether the standing is one that any peer could reach.
func (s Standing) ByMerit() bool { return s == Earned || s == Proven }

// Standing is that of the peer, connected or not.
func (v *View) Standing(p peer.ID) Standing { return v.friends[p] }

// TrustsReportsOf reports whether the peer's word on heights, clocks and delays counts: that of
// close friends does, and everyone's while there is none.
func (v *View) TrustsReportsOf(p peer.ID) bool { return len(v.Close) == 0 || In(v.Close, p) }

// IsFriend reports whether the peer is one, connected or not.
func (v *View) IsFriend(p peer.ID) bool { return v.friends[p] != Stranger }

// IsLaterRelease reports whether the peer is a neighbour that knows more than the first release.
func (v *View) IsLaterRelease(p peer.ID) bool { return In(v.Neighbours, p) && !In(v.FirstRelease, p) }

// AllFriends lists them, connected or not.
func (v *View) AllFriends() []peer.ID { return slices.Sorted(maps.Keys(v.friends)) }

// In reports whether a sorted list has the peer.
func In(sorted []peer.ID, p peer.ID) bool {
	_, ok := slices.BinarySearch(sorted, p)
	return ok
}

// Added returns the peers of a sorted list that an earlier one lacks.
func Added(before, after []peer.ID) (added []peer.ID) {
	for _, p := range after {
		if !In(before, p) {
			added = append(added, p)
		}
	}
	return added
}

func (t *Table) newView() *View {
	v := &View{friends: map[peer.ID]Standing{}}
	for _, p := range slices.Concat(t.cfg.Static, t.cfg.Private, t.cfg.Allow, slices.Collect(maps.Keys(t.recognised))) {
		v.friends[p] = Named
	}
	best := t.bestScore()
	for p, m := range t.merits {
		if m.friend && m.score >= best/provenPart {
			v.friends[p] = Proven
		} else if m.friend {
			v.friends[p] = Earned
		}
	}
	for _, p := range slices.Sorted(maps.Keys(t.joined)) {
		if !t.open[p] {
			continue
		}
		if v.Neighbours = append(v.Neighbours, p); v.IsFriend(p) {
			v.Friends = append(v.Friends, p)
		} else {
			v.Strangers = append(v.Strangers, p)
		}
		if t.IsPrivate(p) {
			v.Private = append(v.Private, p)
		}
		if t.firstRelease[p] {
			v.FirstRelease = append(v.FirstRelease, p)
		}
	}
	v.Close, v.Audience = t.closeFriends(v), t.audience(v)
	v.AudienceAndFriends = slices.Compact(slices.Sorted(slices.Values(slices.Concat(v.Audience, v.Friends))))
	return v
}

func (t *Table) closeFriends(v *View) []peer.ID {
	var named, proven []peer.ID
	for _, p := range t.bestFirst(v.Friends) {
		switch v.friends[p] {
		case Named:
			named = append(named, p)
		case Proven:
			proven = append(proven, p)
		}
	}
	if len(named) > 0 {
		proven = proven[:min(len(proven), max(len(named)-1, 1))]
	}
	return slices.Sorted(slices.Values(append(named, proven...)))
}

func (t *Table) bestFirst(list []peer.ID) []peer.ID {
	return slices.SortedStableFunc(slices.Values(list), func(a, b peer.ID) int { return cmp.Compare(t.score(b), t.score(a)) })
}

// audience is the mesh and the friends that have a place whatever GossipSub does, since
// anyone can fill a mesh.
func (t *Table) audience(v *View) []peer.ID {
	chosen := slices.DeleteFunc(slices.Clone(v.Neighbours), func(p peer.ID) bool { return !t.mesh[p] })
	if len(chosen) < ThinMesh {
		return v.Neighbours
	}
	var spare []peer.ID
	statics, useful := 0, 0
	for _, p := range t.bestFirst(v.Friends) {
		switch {
		case t.mesh[p]:
		case t.IsPrivate(p):
			chosen = append(chosen, p)
		case t.IsPinned(p) && statics < audienceStatics:
			chosen, statics = append(chosen, p), statics+1
		default:
			spare = append(spare, p)
			continue
		}
		if t.score(p) > 0 {
			useful++
		}
	}
	chosen = append(chosen, spare[:min(len(spare), max(audienceFriends-useful, 0))]...)
	slices.Sort(chosen)
	return chosen
}
