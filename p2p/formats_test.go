package p2p

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/golden"
	"github.com/tombola-bft/tombola/keys"
)

var (
	sampleTickets = []consensus.Ticket{{Sender: 3, Proof: []byte("abcd")}, {Sender: 300, Proof: []byte("efgh")}}
	sampleGroup   = groupID{7, consensus.Claim{Kind: consensus.Propose, Iteration: 2, Value: consensus.HashValue(consensus.Hash{9})}}
	sampleFrame   = frame{complete: true, hasBlock: true, have: []keys.Index{1, 2, 1000}, want: []keys.Index{5}, tickets: sampleTickets, block: []byte("block")}
	sampleSummary = summary{clock: time.UnixMilli(1_800_000_000_000), decided: []engine.Span{{First: 1, Last: 200}}, open: []consensus.Instance{201}}
	sampleReply   = reply{
		whole: []consensus.Certificate{{Claim: voteForOne, Tickets: sampleTickets}},
		loose: []consensus.Certificate{{Claim: sampleGroup.claim, Tickets: sampleTickets[:1]}}, records: [][]byte{[]byte("record")},
	}
	sampleRequests = []request{
		{kind: askSummary, summary: sampleSummary},
		{kind: askTickets, instance: 7, iteration: 2, whole: true, held: []holding{{claim: voteForOne, senders: []keys.Index{0, 4}}}},
		{kind: askRecords, instance: 7, count: 300},
		{kind: askBlock, instance: 7, hash: consensus.Hash{9}},
		{kind: askBundle, hash: consensus.Hash{9}},
	}
	sampleBundle = encodeBundle(1, [][]byte{[]byte("a=b"), []byte("c=d")})
)

func same[T any](t *testing.T, got, want T, err error) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func mustEncode(t testing.TB, r reply) []byte {
	t.Helper()
	data, err := r.encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestWireFormats(t *testing.T) {
	var text bytes.Buffer
	names := namesOf(consensus.Hash{1})
	metadata, parts := sampleFrame.encode()
	fmt.Fprintf(&text, "gossip %s\nrepair %s\nmdns %s\npeer %s\n", names.gossip, names.repair, names.mdns, PeerID(secretOf("identity", 0)))
	fmt.Fprintf(&text, "group %x\nmetadata %x\nparts %x\n", sampleGroup.encode(), metadata, parts)
	for _, q := range sampleRequests {
		fmt.Fprintf(&text, "request %x\n", q.encode())
		got, err := decodeRequest(q.encode())
		same(t, got, q, err)
	}
	fmt.Fprintf(&text, "reply %x\nbundle %x\n", mustEncode(t, sampleReply), sampleBundle)
	golden.Check(t, "wire-1.txt", text.Bytes())

	id, err := decodeGroupID(sampleGroup.encode())
	same(t, id, sampleGroup, err)
	f, err := decodeFrame(metadata, parts)
	same(t, f, sampleFrame, err)
	r, err := decodeReply(mustEncode(t, sampleReply))
	same(t, r, sampleReply, err)
}

func TestPeerBookFormat(t *testing.T) {
	cfg := Config{PeerBook: filepath.Join(t.TempDir(), "peers.json")}
	met := peer.AddrInfo{ID: PeerID(secretOf("identity", 1)), Addrs: addrs("/ip4/127.0.0.1/tcp/26656")}
	b := newBook(&cfg, "")
	b.met(met)
	b.hear(peer.AddrInfo{ID: PeerID(secretOf("identity", 2)), Addrs: met.Addrs})
	if err := b.save(); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(cfg.PeerBook)
	if err != nil {
		t.Fatal(err)
	}
	golden.Check(t, "peers-1.json", data)

	b = newBook(&cfg, "")
	err = b.load()
	picked, _ := b.pick(time.Now(), 8, false, func(peer.ID) bool { return false })
	same(t, picked, []peer.AddrInfo{met}, err)
}

func FuzzFrame(f *testing.F) {
	metadata, parts := sampleFrame.encode()
	f.Add(sampleGroup.encode(), metadata, parts)
	f.Fuzz(func(t *testing.T, group, metadata, parts []byte) {
		if id, err := decodeGroupID(group); err == nil {
			same(t, id.encode(), group, nil)
		}
		if first, err := decodeFrame(metadata, parts); err == nil {
			metadata, parts = first.encode()
			second, err := decodeFrame(metadata, parts)
			metadataAgain, partsAgain := second.encode()
			same(t, [][]byte{metadataAgain, partsAgain}, [][]byte{metadata, parts}, err)
		}
	})
}

func FuzzRequest(f *testing.F) {
	for _, q := range sampleRequests {
		f.Add(q.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if q, err := decodeRequest(data); err == nil {
			same(t, q.encode(), data, nil)
		}
	})
}

func FuzzAnswers(f *testing.F) {
	f.Add(sampleSummary.appendTo(nil))
	f.Add(mustEncode(f, sampleReply))
	f.Add(sampleBundle)
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := decodeSummary(data); err == nil {
			same(t, s.appendTo(nil), data, nil)
		}
		if r, err := decodeReply(data); err == nil {
			same(t, mustEncode(t, r), data, nil)
		}
		if txs, err := decodeBundle(data); err == nil {
			same(t, encodeBundle(0, txs)[8:], data[8:], nil)
		}
	})
}
