package message

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"reflect"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/internal/wire"
	"github.com/tombola-bft/tombola/keys"
)

// firstPeer is the id that package p2p derives from its first test identity.
const firstPeer = "12D3KooWMa8kcwRrm7VyGZCMp6Qvrk3YYWPNAR41h5vzaz1VPVNL"

var (
	voteForOne    = consensus.Claim{Kind: consensus.Vote, Iteration: 1, Value: consensus.BitValue(1)}
	sampleTickets = []consensus.Ticket{{Sender: 3, Proof: []byte("abcd")}, {Sender: 300, Proof: []byte("efgh")}}
	sampleGroup   = GroupID{7, consensus.Claim{Kind: consensus.Propose, Iteration: 2, Value: consensus.HashValue(consensus.Hash{9})}}
	sampleFrame   = Frame{Complete: true, HasBlock: true, Have: []keys.Index{1, 2, 1000}, Want: []keys.Index{5}, Tickets: sampleTickets, Block: []byte("block")}
	sampleSummary = Summary{Clock: time.UnixMilli(1_800_000_000_000), Decided: []engine.Span{{First: 1, Last: 200}}, Open: []consensus.Instance{201}}
	sampleReply   = Reply{
		Whole: []consensus.Certificate{{Claim: voteForOne, Tickets: sampleTickets}},
		Loose: []consensus.Certificate{{Claim: sampleGroup.Claim, Tickets: sampleTickets[:1]}}, Records: [][]byte{[]byte("record")},
	}
	sampleRequests = []Request{
		{Kind: AskSummary, Summary: sampleSummary},
		{Kind: AskTickets, Instance: 7, Iteration: 2, Whole: true, Held: []Holding{{Claim: voteForOne, Senders: []keys.Index{0, 4}}}},
		{Kind: AskRecords, Instance: 7, Count: 300},
		{Kind: AskBlock, Instance: 7, Hash: consensus.Hash{9}},
		{Kind: AskBundle, Hash: consensus.Hash{9}},
	}
	sampleBundle = EncodeBundle(1, engine.TxRun{Txs: [][]byte{[]byte("a=b"), []byte("c=d")}})
)

func same[T any](t *testing.T, got, want T, err error) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func mustEncode(t testing.TB, r Reply) []byte {
	t.Helper()
	data, err := r.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestWireFormats(t *testing.T) {
	var text bytes.Buffer
	names := NamesOf(consensus.Hash{1})
	metadata, parts := sampleFrame.Encode()
	fmt.Fprintf(&text, "gossip %s\nrepair %s\nmdns %s\npeer %s\n", names.FirstGossip, names.Repair, names.MDNS, firstPeer)
	fmt.Fprintf(&text, "group %x\nmetadata %x\nparts %x\n", sampleGroup.Encode(), metadata, parts)
	for _, q := range sampleRequests {
		fmt.Fprintf(&text, "request %x\n", q.Encode())
		got, err := DecodeRequest(q.Encode())
		same(t, got, q, err)
	}
	fmt.Fprintf(&text, "reply %x\nbundle %x\n", mustEncode(t, sampleReply), sampleBundle)
	golden.Check(t, "wire-1.txt", text.Bytes())

	id, err := DecodeGroupID(sampleGroup.Encode())
	same(t, id, sampleGroup, err)
	f, err := DecodeFrame(metadata, parts)
	same(t, f, sampleFrame, err)
	r, err := DecodeReply(mustEncode(t, sampleReply))
	same(t, r, sampleReply, err)
}

var (
	laterFrames = []Frame{
		{HasBlock: true, Own: true, Direct: true, Sketch: []byte("sketch"), Tickets: sampleTickets[:1]},
		{Candidacies: true, Tickets: sampleTickets},
	}
	laterRequests = []Request{
		{Kind: AskSketch, Instance: 7, Hash: consensus.Hash{9}},
		{Kind: AskParts, Instance: 7, Hash: consensus.Hash{9}, Missing: []byte{5, 1}},
	}
)

func TestFormatsOfCandidaciesAndSketches(t *testing.T) {
	text := bytes.NewBufferString(fmt.Sprintln("sketches", NamesOf(consensus.Hash{1}).Sketches))
	for _, f := range laterFrames {
		metadata, parts := f.Encode()
		fmt.Fprintf(text, "metadata %x\nparts %x\n", metadata, parts)
		got, err := DecodeFrame(metadata, parts)
		same(t, got, f, err)
	}
	for _, q := range laterRequests {
		fmt.Fprintf(text, "request %x\n", q.Encode())
		got, err := DecodeRequest(q.Encode())
		same(t, got, q, err)
	}
	golden.Check(t, "sketches-1.txt", text.Bytes())
	same(t, laterFrames[0].ForFirstRelease(), &Frame{HasBlock: true, Tickets: sampleTickets[:1]}, nil)
	same(t, laterFrames[1].ForFirstRelease(), nil, nil)
}

func FuzzFrame(f *testing.F) {
	for _, sample := range append(laterFrames, sampleFrame) {
		metadata, parts := sample.Encode()
		f.Add(sampleGroup.Encode(), metadata, parts)
	}
	f.Fuzz(func(t *testing.T, group, metadata, parts []byte) {
		if id, err := DecodeGroupID(group); err == nil {
			same(t, id.Encode(), group, nil)
		}
		if first, err := DecodeFrame(metadata, parts); err == nil {
			metadata, parts = first.Encode()
			second, err := DecodeFrame(metadata, parts)
			metadataAgain, partsAgain := second.Encode()
			same(t, [][]byte{metadataAgain, partsAgain}, [][]byte{metadata, parts}, err)
		}
	})
}

func FuzzRequest(f *testing.F) {
	for _, q := range append(laterRequests, sampleRequests...) {
		f.Add(q.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if q, err := DecodeRequest(data); err == nil {
			same(t, q.Encode(), data, nil)
		}
	})
}

func FuzzAnswers(f *testing.F) {
	f.Add(sampleSummary.Encode())
	f.Add(mustEncode(f, sampleReply))
	f.Add(sampleBundle)
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := DecodeSummary(data); err == nil {
			same(t, s.Encode(), data, nil)
		}
		if r, err := DecodeReply(data); err == nil {
			same(t, mustEncode(t, r), data, nil)
		}
		if run, err := DecodeBundle(data); err == nil {
			same(t, EncodeBundle(0, run)[8:], data[8:], nil)
		}
	})
}

func TestFormatsOfNotices(t *testing.T) {
	var text bytes.Buffer
	names := NamesOf(consensus.Hash{1})
	fmt.Fprintf(&text, "gossip %s\ntransactions %s\n", names.Gossip, names.Transactions)
	for _, n := range sampleNotices {
		fmt.Fprintf(&text, "notice %x\ntopic %x\n", n.Encode(), n.EncodeForTopic())
		got, err := DecodeNotice(n.Encode())
		same(t, got, n, err)
	}
	golden.Check(t, "notices-1.txt", text.Bytes())
}

var sampleNotices = []Notice{NoticeOf(sha256.Sum256(sampleBundle), sampleBundle, true), NoticeOf(consensus.Hash{9}, make([]byte, MaxNotice), false)}

func TestWhatALaterReleaseMightSendIsNotMalformed(t *testing.T) {
	_, request := DecodeRequest([]byte{byte(AskSnapshot) + 1, 1, 2, 3})
	_, frame := DecodeFrame(wire.AppendUint(nil, flagSketch<<1), nil)
	_, flags := DecodeNotice([]byte{flagTrusted << 1, noticeHash})
	_, form := DecodeTopicNotice([]byte{noticeHash + 1})
	_, bundle := DecodeBundle(append(make([]byte, 9), linkVersion+1))
	for _, err := range []error{request, frame, flags, form, bundle} {
		if !errors.Is(err, ErrUnknown) || errors.Is(err, wire.ErrMalformed) {
			t.Errorf("got %v", err)
		}
	}
}

func TestEncodingChangesNothing(t *testing.T) {
	senders := []keys.Index{4, 0, 4}
	Request{Kind: AskTickets, Held: []Holding{{Claim: voteForOne, Senders: senders}}}.Encode()
	same(t, senders, []keys.Index{4, 0, 4}, nil)
}

func TestMemoryGrowsAsBytesArrive(t *testing.T) {
	const promised, sent = 10 << 20, 100 << 10
	most := 0
	_, err := ReadBody(bytes.NewReader(make([]byte, sent)), promised, func(_, held int) { most = max(most, held) })
	if !errors.Is(err, io.ErrUnexpectedEOF) || most < sent || most > 4*sent {
		t.Errorf("%d bytes were set aside for %d that came: %v", most, sent, err)
	}
}

func FuzzNotice(f *testing.F) {
	for _, n := range sampleNotices {
		f.Add(wire.AppendBytes(nil, n.Encode()))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		data, err := Read(bufio.NewReader(bytes.NewReader(stream)), 1+MaxNotice)
		if err != nil {
			return
		}
		if n, err := DecodeNotice(data); err == nil {
			same(t, n.Encode(), data, nil)
		}
	})
}
