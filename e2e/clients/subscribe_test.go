package clients

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
)

// An announcer gives each write the event "set", with its key.
type announcer struct{ *kv.App }

func (a announcer) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	outcome, err := a.App.Apply(ctx, b)
	for i, tx := range b.Txs {
		key, _, _ := strings.Cut(string(tx), "=")
		outcome.Results[i].Events = []chain.Event{chain.NewEvent("set", "key", key)}
	}
	return outcome, err
}

// busyPeer writes the keys a, b and c in some blocks, until the test ends.
func busyPeer(t *testing.T) *peer {
	p := start(t, layout{wrap: func(store *kv.App) chain.Application { return announcer{store} }}).peers[0]
	go func() {
		for c := p.client(); t.Context().Err() == nil; time.Sleep(5 * interval / 2) {
			var actions []chain.Action
			for _, key := range "abcab" {
				actions = append(actions, chain.Again(kv.Set(string(key), "1")))
			}
			_, _ = c.SubmitBatch(t.Context(), actions, 0) // the last may be cut short
		}
	}()
	return p
}

// A breaker is told each line of a stream, and returns how much of it gets through before the
// break, or -1 for no break.
type breaker func(line string) int

func after(prefix string) func() breaker {
	return func() breaker {
		seen := false
		return func(line string) int {
			if seen = seen || strings.HasPrefix(line, prefix); seen && line == "\n" {
				return 1
			}
			return -1
		}
	}
}

type brokenBody struct {
	io.Closer
	lines  *bufio.Reader
	breaks breaker
	rest   string
	// broken is what a read does after the break.
	broken func() error
	over   bool
}

func (b *brokenBody) Read(p []byte) (n int, err error) {
	if b.rest == "" && b.over {
		return 0, b.broken()
	}
	if b.rest == "" {
		if b.rest, err = b.lines.ReadString('\n'); err != nil {
			return 0, err
		}
		if cut := b.breaks(b.rest); cut >= 0 {
			b.rest, b.over = b.rest[:cut], true
		}
	}
	n = copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}

// breaking returns a client whose first streams break, with blocks passing before it hears of
// that, or else never hearing. It counts the breaks.
func (p *peer) breaking(streams int, newBreaker func() breaker, silently bool, breaks *int) *client.Client {
	return clientOver(roundTripper(func(r *http.Request) (*http.Response, error) {
		response, err := p.wire.RoundTrip(r)
		if streams--; err == nil && streams >= 0 {
			response.Body = &brokenBody{Closer: response.Body, lines: bufio.NewReader(response.Body), breaks: newBreaker(), broken: func() error {
				if *breaks++; silently {
					<-r.Context().Done()
				}
				time.Sleep(3 * interval)
				return io.ErrUnexpectedEOF
			}}
		}
		return response, err
	}))
}

// heard names the updates, until it has the count.
func heard(t *testing.T, c *client.Client, f client.Filter, count int) (names []string) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	for u, err := range c.Subscribe(ctx, f) {
		switch {
		case err != nil:
			t.Fatalf("after %q: %v", names, err)
		case u.Receipt != nil:
			names = append(names, fmt.Sprint(u.Receipt.Height, ".", u.Receipt.Index, u.Receipt.Events))
		default:
			names = append(names, fmt.Sprint(u.Block.Height, " ", u.Block.Hash))
		}
		if len(names) == count {
			break
		}
	}
	return names
}

// due is what heard should give, by the peer's store.
func (p *peer) due(from consensus.Instance, blocks bool, keys string, count int) (names []string) {
	for height := from; len(names) < count; height++ {
		p.reach(height)
		b := must.Get(p.Block(height))
		for i, tx := range b.Txs {
			if key := string(tx[:1]); strings.Contains(keys, key) {
				names = append(names, fmt.Sprint(height, ".", i, []chain.Event{chain.NewEvent("set", "key", key)}))
			}
		}
		if blocks {
			names = append(names, fmt.Sprint(height, " ", b.Hash()))
		}
	}
	return names[:count]
}

func TestASubscriptionResumesWithNothingMissedOrDoubled(t *testing.T) {
	const count = 60
	random := rand.New(rand.NewPCG(1, 2))
	anywhere := func() breaker {
		left := 10 + random.IntN(4000)
		return func(line string) int {
			if left -= len(line); left < 0 {
				return left + len(line)
			}
			return -1
		}
	}
	for name, c := range map[string]struct {
		breaker  func() breaker
		streams  int
		silently bool
	}{
		"between blocks":         {after("event: block"), 5, false},
		"between receipts":       {after("event: tx"), 7, false},
		"before its first event": {after(""), 3, false},
		"at any byte":            {anywhere, 5, false},
		"in silence":             {after("event: tx"), 1, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, breaks := busyPeer(t), 0
				time.Sleep(interval / 2)
				from := p.Height() + 1
				got := heard(t, p.breaking(c.streams, c.breaker, c.silently, &breaks), client.Filter{Receipts: true}, count)
				if want := p.due(from, true, "abc", count); !slices.Equal(got, want) || breaks != c.streams {
					t.Errorf("with %d breaks, got\n%q, want\n%q", breaks, got, want)
				}
			})
		})
	}
}

func TestASubscriptionGetsWhatItsFilterNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count, from = 20, 2
		p := busyPeer(t)
		p.reach(10)
		for keys, f := range map[string]client.Filter{
			"":    {},
			"abc": {Receipts: true, NoBlocks: true},
			"c":   {Match: []string{"set.key=c"}},
			"b":   {Match: []string{"set", "set.key=b"}, NoBlocks: true},
		} {
			f.From = from
			got := heard(t, p.breaking(4, after("data: {\"height"), false, new(0)), f, count)
			if want := p.due(from, !f.NoBlocks, keys, count); !slices.Equal(got, want) {
				t.Errorf("%+v: got\n%q, want\n%q", f, got, want)
			}
		}
	})
}

func TestASubscriptionOutlastsARestartAndASlowReaderButNotItsPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := start(t, layout{genesis: genesis.Options{Chain: genesis.Chain{BlockInterval: time.Second}}}).peers[0]
		var next consensus.Instance = 1
		var last error
		for u, err := range p.client().Subscribe(t.Context(), client.Filter{From: next}) {
			if last = err; err != nil {
				continue
			}
			if u.Block.Height != next {
				t.Fatalf("block %d came for %d", u.Block.Height, next)
			}
			switch next++; next {
			case 5:
				p.kill()
				p.start()
			case 10:
				time.Sleep(time.Minute)
			case 100:
				p.kill()
			}
		}
		if next < 100 || !errors.Is(last, client.ErrUnreachable) {
			t.Errorf("it ended before block %d with %v", next, last)
		}
	})
}
