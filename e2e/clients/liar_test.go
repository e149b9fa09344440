package clients

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/chain/light"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

// A lie is what a proxy says in place of its peer. The rest it passes on.
type lie struct {
	// One of these answers each query.
	answer  *client.Answer
	refusal *client.Error
	header  func(height consensus.Instance) *light.Proof
}

// proxy returns a client of a server that stands in front of the peer, and tells the lie of the moment.
func (p *peer) proxy(l *lie) *client.Client {
	honest := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:7601"})
	honest.Transport = p.wire
	mux := http.NewServeMux()
	mux.Handle("/", honest)
	mux.HandleFunc("/query", func(w http.ResponseWriter, r *http.Request) {
		switch {
		case l.answer != nil:
			_ = json.NewEncoder(w).Encode(l.answer)
		case l.refusal != nil:
			w.WriteHeader(http.StatusNotFound)
			_ = json.NewEncoder(w).Encode(l.refusal)
		default:
			honest.ServeHTTP(w, r)
		}
	})
	mux.HandleFunc("/blocks/{height}/proof", func(w http.ResponseWriter, r *http.Request) {
		if l.header == nil {
			honest.ServeHTTP(w, r)
			return
		}
		_ = json.NewEncoder(w).Encode(l.header(consensus.Instance(must.Get(strconv.ParseUint(r.PathValue("height"), 10, 64)))))
	})
	wire := newWire()
	socket := wire.plug()
	go func() { _ = http.Serve(socket, mux) }()
	p.network.t.Cleanup(socket.cut)
	return clientOver(wire)
}

func (p *peer) write(tx []byte) consensus.Instance {
	return must.Get(p.client().Submit(p.network.t.Context(), tx, time.Minute)).Height
}

// truth is the peer's own answer, with the proof of the value or of its absence.
func (p *peer) truth(key string, height consensus.Instance) client.Answer {
	answer, err := p.client().Query(p.network.t.Context(), chain.Query{Data: []byte(key), Height: height, Prove: true})
	if refused, ok := errors.AsType[*client.Error](err); ok && refused.Answer != nil {
		return *refused.Answer
	}
	return must.Get(answer, err)
}

func (p *peer) header(height consensus.Instance) *light.Proof { return must.Get(p.Proof(height, 0)) }

func withValue(a client.Answer, value []byte) *client.Answer {
	a.Value, a.Text = value, nil
	return &a
}

func atHeight(a client.Answer, height consensus.Instance) *client.Answer {
	a.Height = height
	return &a
}

func absence(a *client.Answer) *client.Error {
	return &client.Error{Message: "the key is not set", Answer: a}
}

func TestAVerifiedClientRefusesEachLie(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, foreign := start(t, layout{}), start(t, layout{family: 1}).peers[0]
		p := n.peers[0]
		defer p.kill() // or it would make blocks all through the other network's clean-up
		foreign.write(kv.Set("key", "forged"))
		unset := p.write(kv.Set("other", "new"))
		p.write(kv.Set("empty", ""))
		old := p.write(kv.Set("key", "old"))
		p.reach(old + 5)
		now := p.write(kv.Set("key", "new"))
		p.reach(now + 2)
		foreign.reach(now + 2)
		truth, past, forged := p.truth("key", now), p.truth("key", old), foreign.truth("key", now)
		otherText := truth
		otherText.Text = new("forged")

		const falseProof = "the proof does not hold"
		for name, c := range map[string]struct {
			lie
			key string
			why string
		}{
			"a changed value":                 {lie: lie{answer: withValue(truth, []byte("forged"))}, why: falseProof},
			"a changed text":                  {lie: lie{answer: &otherText}, why: "differ"},
			"a null value":                    {lie: lie{answer: withValue(truth, nil)}, why: falseProof},
			"an empty value":                  {lie: lie{answer: withValue(truth, []byte{})}, why: falseProof},
			"a value with no proof":           {lie: lie{answer: &client.Answer{Height: now, Value: []byte("new")}}, why: falseProof},
			"another key's value":             {lie: lie{answer: new(p.truth("empty", now))}, why: falseProof},
			"an empty value for none":         {lie{answer: new(p.truth("never", now))}, "never", falseProof},
			"a null value for none":           {lie{answer: withValue(p.truth("never", now), nil)}, "never", falseProof},
			"no value for an empty one":       {lie{refusal: absence(new(p.truth("empty", now)))}, "empty", falseProof},
			"an absence on its word":          {lie: lie{refusal: absence(nil)}, why: "no proof"},
			"an absence with no proof":        {lie: lie{refusal: absence(&client.Answer{Height: now})}, why: falseProof},
			"an absence with the value's":     {lie: lie{refusal: absence(withValue(truth, nil))}, why: falseProof},
			"another key's absence":           {lie: lie{refusal: absence(new(p.truth("never", now)))}, why: falseProof},
			"an old absence":                  {lie: lie{refusal: absence(new(p.truth("key", unset)))}, why: "it is of height"},
			"an old absence at a new height":  {lie: lie{refusal: absence(atHeight(p.truth("key", unset), now))}, why: falseProof},
			"an old value":                    {lie: lie{answer: &past}, why: "it is of height"},
			"an old value at a new height":    {lie: lie{answer: atHeight(past, now)}, why: falseProof},
			"an old value and its old header": {lie: lie{answer: atHeight(past, now), header: func(consensus.Instance) *light.Proof { return p.header(old + 1) }}, why: "the header of height"},
			"an old header at a new height": {lie: lie{answer: atHeight(past, now), header: func(height consensus.Instance) *light.Proof {
				proof := p.header(old + 1)
				proof.Header.Height = height
				return proof
			}}},
			"a header with a forged state": {lie: lie{answer: &forged, header: func(height consensus.Instance) *light.Proof {
				proof := p.header(height)
				proof.Header.AppHash = foreign.header(height).Header.AppHash
				return proof
			}}},
			"another network's header": {lie: lie{answer: &forged, header: foreign.header}, why: "network"},
			"another network's header under this one's id": {lie: lie{answer: &forged, header: func(height consensus.Instance) *light.Proof {
				proof := foreign.header(height)
				proof.Network = n.genesis.ID()
				return proof
			}}},
		} {
			// The latest is asked for by a client that has read the present state before.
			for _, height := range []consensus.Instance{now, 0} {
				told := &lie{answer: &truth, header: p.header}
				v := must.Get(p.proxy(told).Verified(n.genesis, client.VerifyOptions{}))
				if height == 0 {
					must.Get(v.Query(t.Context(), chain.Query{Data: []byte("key")}))
				}
				*told = c.lie
				q := chain.Query{Data: []byte(c.key), Height: height}
				if c.key == "" {
					q.Data = []byte("key")
				}
				answer, err := v.Query(t.Context(), q)
				if !errors.Is(err, client.ErrUnverified) || errors.Is(err, client.ErrNotFound) || !strings.Contains(err.Error(), c.why) || answer.Value != nil || answer.Text != nil {
					t.Errorf("%s, for height %d: got %q and %v", name, height, answer.Value, err)
				}
				*told = lie{}
				if answer, err := v.Query(t.Context(), chain.Query{Data: []byte("key"), Height: height}); err != nil || string(answer.Value) != "new" {
					t.Errorf("the truth after %s: got %q and %v", name, answer.Value, err)
				}
			}
		}
	})
}

func TestAnOldStateDoesNotPassForTheLatest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, told, q := start(t, layout{}), new(lie), chain.Query{Data: []byte("key")}
		p := n.peers[0]
		past := p.truth("key", p.write(kv.Set("key", "old")))
		writer := p.proxy(told)
		must.Get(writer.Submit(t.Context(), kv.Set("key", "new"), time.Minute))
		told.answer = &past
		if _, err := must.Get(writer.Verified(n.genesis, client.VerifyOptions{})).Query(t.Context(), q); !errors.Is(err, client.ErrUnverified) {
			t.Errorf("a state before the client's own write gives %v", err)
		}
		stranger := must.Get(p.proxy(told).Verified(n.genesis, client.VerifyOptions{MaxAge: 3 * time.Second}))
		if _, err := stranger.Query(t.Context(), q); err != nil {
			t.Errorf("a state within MaxAge gives %v", err)
		}
		time.Sleep(4 * time.Second)
		if _, err := stranger.Query(t.Context(), q); !errors.Is(err, client.ErrUnverified) {
			t.Errorf("a state over MaxAge gives %v", err)
		}
		if answer, err := stranger.Query(t.Context(), chain.Query{Data: q.Data, Height: past.Height}); err != nil || string(answer.Value) != "old" {
			t.Errorf("asked for by its height, it gives %q and %v", answer.Value, err)
		}
		// No header will come to hold this against.
		told.answer = atHeight(past, 1<<40)
		if _, err := stranger.Query(t.Context(), q); !errors.Is(err, client.ErrUnverified) {
			t.Errorf("a state of the future gives %v", err)
		}
	})
}

func TestAVerifiedClientAcceptsTheTruthAcrossAChangeOfValidators(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, layout{observers: 1})
		first, second := n.peers[0], n.peers[1]
		light := func() *client.Verified {
			return must.Get(second.proxy(new(lie)).Verified(n.genesis, client.VerifyOptions{}))
		}
		expect := func(v *client.Verified, height consensus.Instance, value string) {
			t.Helper()
			for key, want := range map[string]string{"key": value, "empty": "", "bytes": "\xff"} {
				answer, err := v.Query(t.Context(), chain.Query{Data: []byte(key), Height: height})
				if err != nil || answer.Value == nil || string(answer.Value) != want || (answer.Text == nil) != (key == "bytes") || answer.Text != nil && *answer.Text != want {
					t.Errorf("%s at height %d: got %q and %v", key, height, answer.Value, err)
				}
			}
			answer, err := v.Query(t.Context(), chain.Query{Data: []byte("never"), Height: height})
			if !errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrUnverified) || answer.Value != nil || answer.Height < max(height, 1) {
				t.Errorf("an absence at height %d: got %+v and %v", height, answer, err)
			}
		}
		second.write(kv.Set("empty", ""))
		second.write(kv.Set("bytes", "\xff"))
		before, follower := second.write(kv.Set("key", "before")), light()
		expect(follower, 0, "before")

		second.write(kv.SetStake(n.genesis.Lottery.PublicKey(second.secret), 1, ""))
		changed := second.write(kv.SetStake(n.genesis.Lottery.PublicKey(first.secret), 0, ""))
		second.reach(changed + 3)
		first.kill()
		after := second.write(kv.Set("key", "after"))
		if handovers := len(second.header(after).Handovers); handovers != 2 {
			t.Fatalf("%d handovers", handovers)
		}
		for _, v := range []*client.Verified{follower, light()} {
			expect(v, 0, "after")
			for height := after - 1; height >= before; height-- {
				expect(v, height, "before")
			}
		}
	})
}
