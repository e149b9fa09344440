package rawpeer

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/tombola-bft/tombola/consensus"
)

// released returns the samples in the golden files, by name.
func released(t testing.TB) map[string][][]byte {
	var text []byte
	for _, name := range []string{"wire-1.txt", "links-1.txt"} {
		data, err := os.ReadFile("../../../p2p/internal/message/testdata/" + name)
		if err != nil {
			t.Fatal(err)
		}
		text = append(text, data...)
	}
	samples := map[string][][]byte{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		data, err := hex.DecodeString(value)
		if err != nil {
			data = []byte(value)
		}
		samples[name] = append(samples[name], data)
	}
	return samples
}

func TestItSpeaksTheReleasedFormats(t *testing.T) {
	samples := released(t)
	same := func(name string, i int, got []byte, err error) {
		t.Helper()
		if want := samples[name][i]; err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s %d: got %x, %v; want %x", name, i, got, err, want)
		}
	}
	protocols := ProtocolsOf(consensus.Hash{1})
	same("gossip", 0, []byte(protocols.Gossip), nil)
	same("repair", 0, []byte(protocols.Repair), nil)

	f, err := DecodeFrame(&pb.PartialMessagesExtension{
		TopicID: new("t"), GroupID: samples["group"][0], PartsMetadata: samples["metadata"][0], PartialMessage: samples["parts"][0],
	})
	if f.Instance != 7 || f.Have[2] != 1000 || f.Tickets[1].Sender != 300 || string(f.Block) != "block" {
		t.Errorf("the frame reads as %+v", f)
	}
	m := f.RPC().Partial
	same("group", 0, m.GroupID, err)
	same("metadata", 0, m.PartsMetadata, err)
	same("parts", 0, m.PartialMessage, err)

	for kind := AskSummary; kind <= AskBundle; kind++ {
		q, err := DecodeRequest(samples["request"][kind-1])
		same("request", int(kind-1), q.Encode(), err)
	}
	reply, err := DecodeReply(samples["reply"][0])
	if err != nil {
		t.Fatal(err)
	}
	again, err := reply.Encode()
	same("reply", 0, again, err)
	txs, err := Bundle(samples["bundle"][0]).Txs()
	same("bundle", 0, NewBundle(1, txs...), err)
	after, txs, err := Bundle(samples["linked"][0]).Run()
	same("linked", 0, NewBundle(1, txs...).After(after), err)
}

func FuzzDecoders(f *testing.F) {
	samples := released(f)
	for _, name := range []string{"request", "reply", "bundle", "linked", "parts"} {
		for _, data := range samples[name] {
			f.Add(samples["group"][0], samples["metadata"][0], data)
		}
	}
	f.Fuzz(func(t *testing.T, group, metadata, data []byte) {
		same := func(again []byte) {
			t.Helper()
			if !bytes.Equal(again, data) {
				t.Errorf("%x is written back as %x", data, again)
			}
		}
		if q, err := DecodeRequest(data); err == nil {
			same(q.Encode())
		}
		if reply, err := DecodeReply(data); err == nil {
			again, _ := reply.Encode()
			same(again)
		}
		if txs, err := Bundle(data).Txs(); err == nil {
			same(append(data[:8:8], NewBundle(0, txs...)[8:]...))
		}
		if after, txs, err := Bundle(data).Run(); err == nil {
			same(append(data[:8:8], NewBundle(0, txs...).After(after)[8:]...))
		}
		_ = Notice(data).Check(Direct)
		frame, err := DecodeFrame(&pb.PartialMessagesExtension{TopicID: new("t"), GroupID: group, PartsMetadata: metadata, PartialMessage: data})
		if err == nil && len(frame.Tickets) > 0 {
			if again, err := DecodeFrame(frame.RPC().Partial); err != nil || !reflect.DeepEqual(again, frame) {
				t.Errorf("%+v is read back as %+v, %v", frame, again, err)
			}
		}
	})
}
