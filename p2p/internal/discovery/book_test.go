package discovery

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

var someAddrs = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/26656")}

func nobody(peer.ID) bool { return false }

func TestPeerBookFormat(t *testing.T) {
	id, err := peer.Decode("12D3KooWSCG9P9ENXHGFL2zeN8TMB7B3cNVNbdyv6aM7KgRdxPTa")
	if err != nil {
		t.Fatal(err)
	}
	path, met := filepath.Join(t.TempDir(), "peers.json"), peer.AddrInfo{ID: id, Addrs: someAddrs}
	b := newBook(path, "", nil, nil, nobody)
	b.markConnected(met)
	b.addReported(peer.AddrInfo{ID: "hearsay", Addrs: someAddrs}, true)
	if err := b.save(); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	golden.Check(t, "peers-1.json", data)

	b = newBook(path, "", nil, nil, nobody)
	err = b.load()
	if picked, _ := b.pick(time.Now(), 8, false, nobody); err != nil || !reflect.DeepEqual(picked, []peer.AddrInfo{met}) {
		t.Errorf("got %v, %v", picked, err)
	}
}

func TestStrangersCannotCrowdAFriendOutOfTheBook(t *testing.T) {
	b := newBook("", "", nil, nil, func(p peer.ID) bool { return p == "friend" })
	b.markConnected(peer.AddrInfo{ID: "friend", Addrs: someAddrs})
	b.addReported(peer.AddrInfo{ID: "vouched", Addrs: someAddrs}, true)
	for i := range 20 * maxBookPeers {
		b.addReported(peer.AddrInfo{ID: peer.ID(fmt.Sprint("hearsay ", i)), Addrs: someAddrs}, false)
	}
	if _, kept := b.lookup("vouched"); !kept {
		t.Error("a stranger's word displaced a friend's")
	}
	for i := range 20 * maxBookPeers {
		b.markConnected(peer.AddrInfo{ID: peer.ID(fmt.Sprint("caller ", i)), Addrs: someAddrs})
	}
	picked, _ := b.pick(time.Now(), 1, false, nobody)
	if ids := peer.AddrInfosToIDs(picked); !slices.Equal(ids, []peer.ID{"friend"}) || len(b.entries) > maxBookPeers {
		t.Errorf("it dials %q first, of %d", ids, len(b.entries))
	}
}
