package snapshot

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/internal/wire"
)

var (
	sampleRequest  = request{askChunk, 300, 7}
	sampleManifest = manifest{300, chunkSize + 1, []consensus.Hash{{1}, {2}}}
	sampleListing  = listing{250, []offer{sampleManifest.offer()}}
)

func TestFormats(t *testing.T) {
	golden.Check(t, "formats.txt", fmt.Appendf(nil, "request %x\nmanifest %x\nlisting %x\n", sampleRequest.encode(), sampleManifest.encode(), sampleListing.encode()))
}

func FuzzFormats(f *testing.F) {
	for _, sample := range [][]byte{sampleRequest.encode(), sampleManifest.encode(), sampleListing.encode(), {version, 1, 9, 0}} {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		same := func(again []byte, err error) {
			if err == nil && !bytes.Equal(again, data) {
				t.Fatalf("%x comes back as %x", data, again)
			}
		}
		q, err := decodeRequest(data)
		same(q.encode(), err)
		m, err := decodeManifest(data)
		same(m.encode(), err)
		l, err := decodeListing(data)
		same(l.encode(), err)
		items, err := decodeItems(data)
		again := []byte{version}
		for _, item := range items {
			again = wire.AppendBytes(again, item)
		}
		same(again, err)
	})
}
