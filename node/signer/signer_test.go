package signer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/golden"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/p2p"
)

var (
	friend = keys.FromSeed([32]byte{2})
	x, y   = consensus.HashValue(consensus.Hash{1}), consensus.HashValue(consensus.Hash{2})
)

func configOf(t *testing.T, protocol eligibility.Protocol) Config {
	key := keys.FromSeed([32]byte{1})
	return Config{
		Genesis: must.Get(genesis.New(genesis.Options{Protocol: protocol, Validators: genesis.ValidatorsOf(nil, key)})),
		Key:     key, Identity: keys.Generate(), Allow: []peer.ID{p2p.PeerID(friend)},
		DataDir: t.TempDir(), SigningRecords: t.TempDir(), UnsafeNoSync: true,
	}
}

func claim(kind consensus.Kind, r consensus.Iteration, v consensus.Value, certified consensus.Iteration) engine.BackedClaim {
	return engine.BackedClaim{Claim: consensus.Claim{Kind: kind, Iteration: r, Value: v}, Certified: certified}
}

// refusal asks for one claim, and fails if a refusal comes with proofs or consent without.
func refusal(t *testing.T, s *Server, from linkID, k consensus.Instance, c engine.BackedClaim) string {
	t.Helper()
	a := must.Get(s.keeper.sign(from, engine.SignRequest{Instance: k, Claims: []engine.BackedClaim{c}})).Answers[0]
	if (a.Refusal == "") == (len(a.Draws) == 0) {
		t.Fatalf("%s: %+v", c.Claim, a)
	}
	return a.Refusal
}

func TestOnlyOneHonestHistoryIsSigned(t *testing.T) {
	const propose, vote, commit, status, input = consensus.Propose, consensus.Vote, consensus.Commit, consensus.Status, consensus.Input
	none, zero, one := consensus.Value{}, consensus.BitValue(0), consensus.BitValue(1)
	for _, c := range []struct {
		first, then engine.BackedClaim
		refusal     string
	}{
		{claim(vote, 1, x, 0), claim(vote, 1, x, 0), ""},
		{claim(vote, 1, x, 0), claim(vote, 1, y, 0), "has said"},
		{claim(propose, 1, x, 0), claim(propose, 1, y, 0), "has said"},
		{claim(commit, 1, x, 1), claim(commit, 1, y, 1), "has said"},
		{claim(vote, 1, x, 0), claim(commit, 1, y, 1), ""},
		{claim(commit, 2, x, 2), claim(vote, 3, y, 0), "locked"},
		{claim(commit, 2, x, 2), claim(vote, 3, y, 2), "locked"},
		{claim(commit, 2, x, 2), claim(vote, 4, y, 3), ""},
		{claim(commit, 2, x, 2), claim(vote, 3, x, 0), ""},
		{claim(vote, 2, y, 0), claim(commit, 1, x, 1), "gone on"},
		{claim(status, 2, none, 0), claim(commit, 1, x, 1), ""},
		{claim(status, 3, none, 0), claim(commit, 1, x, 1), "gone on"},
		{claim(vote, 1, x, 0), claim(vote, 40, y, 0), ""},
		{claim(vote, 1, x, 0), claim(status, 2, y, 0), "no message"},
		{claim(input, 1, zero, 0), claim(input, 2, one, 0), "has said"},
		{claim(consensus.Terminate, 0, zero, 0), claim(consensus.Terminate, 0, one, 0), "has said"},
	} {
		for _, restart := range []bool{false, true} {
			cfg := configOf(t, eligibility.Chain)
			if _, isBit := c.first.Claim.Value.Bit(); isBit {
				cfg = configOf(t, eligibility.PartialSync)
			}
			s := must.Get(Open(cfg))
			if why := refusal(t, s, 1, 7, c.first); why != "" {
				t.Fatal(why)
			}
			if restart {
				must.Do(s.Close())
				s = must.Get(Open(cfg))
			}
			if got := refusal(t, s, 2, 7, c.then); !strings.Contains(got, c.refusal) || (got == "") != (c.refusal == "") {
				t.Errorf("%v, then %v, restart %t: the refusal is %q, want %q", c.first, c.then, restart, got, c.refusal)
			}
			must.Do(s.Close())
		}
	}
}

func TestASynchronousInstanceStaysWithOneConnection(t *testing.T) {
	s, one := must.Get(Open(configOf(t, eligibility.Sync))), consensus.BitValue(1)
	defer func() { _ = s.Close() }()
	if refusal(t, s, 1, 7, claim(consensus.Vote, 1, one, 0)) != "" || refusal(t, s, 2, 7, claim(consensus.Commit, 1, one, 1)) == "" ||
		refusal(t, s, 1, 7, claim(consensus.Commit, 1, one, 1)) != "" {
		t.Error("only the first connection may go on")
	}
	if reply := must.Get(s.keeper.sign(1, engine.SignRequest{Instance: 8, Foresee: 2})); len(reply.Foreseen) > 0 {
		t.Error("it proved a proposal's draw, which is a ticket here, with no record")
	}
}

func TestWhatIsForgottenOrLostIsRefused(t *testing.T) {
	cfg := configOf(t, eligibility.Chain)
	s := must.Get(Open(cfg))
	for k := range consensus.Instance(40) {
		refusal(t, s, 1, k+1, claim(consensus.Vote, 1, x, 0))
	}
	for _, lose := range []bool{false, true} {
		if must.Do(s.Close()); lose {
			must.Do(os.RemoveAll(cfg.DataDir))
		}
		s = must.Get(Open(cfg))
		for k := range consensus.Instance(40) {
			if refusal(t, s, 1, k+1, claim(consensus.Vote, 1, y, 0)) == "" {
				t.Errorf("journal lost: %t; a second Vote at height %d", lose, k+1)
			}
		}
	}
	if why := refusal(t, s, 1, 41, claim(consensus.Vote, 1, y, 0)); why != "" {
		t.Error(why)
	}
	must.Do(s.Close())
}

func TestEachSideIsPinned(t *testing.T) {
	cfg := configOf(t, eligibility.Chain)
	s, listener := must.Get(Open(cfg)), must.Get(net.Listen("tcp", "127.0.0.1:0"))
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- s.Serve(ctx, listener) }()
	defer func() {
		stop()
		must.Do(<-served)
		must.Do(s.Close())
	}()
	// Connections that never shake hands must keep nobody out.
	for range maxHandshakes + 8 {
		idle := must.Get(net.Dial("tcp", listener.Addr().String()))
		defer func() { _ = idle.Close() }()
	}
	id, key := cfg.Genesis.ID(), s.greeting.key
	for _, c := range []struct {
		server, client keys.Secret
		network        consensus.Hash
		key            keys.PublicKey
		away           string
	}{
		{cfg.Identity, friend, id, key, ""},
		{cfg.Identity, keys.Generate(), id, key, "--allow"},
		{friend, friend, id, key, "mismatch"},
		{cfg.Identity, friend, consensus.Hash{1}, key, "signs for network"},
		{cfg.Identity, friend, id, keys.PublicKey{1}, "holds the key"},
	} {
		address := Address(fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", listener.Addr().(*net.TCPAddr).Port, p2p.PeerID(c.server)))
		client := must.Get(Connect(Remote{Address: address, Key: c.key}, c.network, c.client))
		for strings.Contains(client.Away(), "not answered yet") {
			time.Sleep(time.Millisecond)
		}
		_, err := client.Sign(ctx, engine.SignRequest{Instance: 1, Foresee: 1})
		if away := client.Away(); !strings.Contains(away, c.away) || (err == nil) != (c.away == "") {
			t.Errorf("want %q: %q, %v", c.away, away, err)
		}
		must.Do(client.Close())
	}
}

func TestAnOversizedMessageIsRefusedUnread(t *testing.T) {
	if _, err := readFrame(bytes.NewReader([]byte{4, 1}), maxRequest); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Error(err)
	}
	most := engine.SignRequest{Instance: 1 << 63, Foresee: 1 << 31}
	for range engine.MaxSignedAtOnce {
		most.Claims = append(most.Claims, claim(consensus.Vote, 1<<31, x, 1<<31))
	}
	if size := len(encodeRequest(most)); size > maxRequest {
		t.Errorf("an honest request may have %d bytes", size)
	}
}

func samples() [][]byte {
	draw := engine.Draw{Output: eligibility.Output{3}, Proof: []byte{4, 5}}
	return [][]byte{
		greeting{consensus.Hash{1}, []byte{2, 3}}.encode(),
		encodeRequest(engine.SignRequest{Instance: 300, Seed: consensus.Hash{9}, Foresee: 2, Claims: []engine.BackedClaim{claim(consensus.Vote, 2, x, 1)}}),
		encodeReply(engine.SignReply{Foreseen: []engine.Draw{draw}, Answers: []engine.SignAnswer{{Refusal: "no"}, {Draws: []engine.Draw{draw, draw}}}}),
	}
}

func TestGoldenMessages(t *testing.T) {
	text := bytes.NewBufferString(protocolName + "\n")
	for _, body := range samples() {
		var frame bytes.Buffer
		must.Do(writeFrame(&frame, body))
		fmt.Fprintf(text, "%x\n", must.Get(io.ReadAll(&frame)))
	}
	golden.Check(t, "messages-1.txt", text.Bytes())
}

func FuzzMessages(f *testing.F) {
	for _, body := range samples() {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		same := func(again []byte, err error) {
			if err == nil && !reflect.DeepEqual(again, data) {
				t.Errorf("%x is written back as %x", data, again)
			}
		}
		g, err := decodeGreeting(data)
		same(g.encode(), err)
		q, err := decodeRequest(data)
		same(encodeRequest(q), err)
		r, err := decodeReply(data)
		same(encodeReply(r), err)
		_, _ = ParseAddress(string(data))
	})
}
