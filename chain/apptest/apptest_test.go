package apptest

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A counter counts transactions, and hashes whatever else it is told to.
type counter struct {
	chain.Base
	count  int
	height consensus.Instance
	start  func(*counter) chain.State
	taint  func(*chain.Outcome)
}

func (c *counter) Start(context.Context, *genesis.Genesis) (state chain.State, err error) {
	if c.start != nil {
		state = c.start(c)
	}
	return state, nil
}

func (c *counter) Apply(_ context.Context, b *chain.Block) (chain.Outcome, error) {
	c.count, c.height = c.count+len(b.Txs), b.Height
	out := chain.Outcome{Hash: []byte{byte(c.count)}, Results: make([]chain.Result, len(b.Txs))}
	if c.taint != nil && len(b.Txs) > 0 {
		c.taint(&out)
	}
	return out, nil
}

func (c *counter) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{Value: fmt.Append(nil, c.count)}, nil
}

func TestASoundApplicationPasses(t *testing.T) {
	Run(t, Options{New: func(string) (chain.Application, error) { return new(counter), nil }}, func(t *testing.T, net *Network) {
		net.Submit([]byte("add"))
		net.Stop(0)
		net.Submit([]byte("add"))
		net.Start(0)
		if got := net.Query(chain.Query{}).Value; string(got) != "2" {
			t.Errorf("the count is %s", got)
		}
		net.Stop(3)
	})
}

// A witness takes a test's failure down.
type witness struct {
	testing.TB
	failure string
}

func (w *witness) Fatalf(format string, args ...any) {
	w.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestAFaultyOneFailsWithTheHeightAndBothHashes(t *testing.T) {
	const differs = `not deterministic: at height \d+ the hash of its %s is \w+ on node \d, and was \w+ on node \d`
	tainted := func(taint func(*chain.Outcome)) func(string) *counter {
		return func(string) *counter { return &counter{taint: taint} }
	}
	saved := map[string]*counter{}
	var shared atomic.Int32
	for name, c := range map[string]struct {
		make func(dir string) *counter
		want string
	}{
		"it reads the date": {tainted(func(o *chain.Outcome) { o.Hash = append(o.Hash, byte(time.Now().Day())) }), "state"},
		"its results vary":  {tainted(func(o *chain.Outcome) { o.Results[0].Data = []byte{byte(shared.Add(1))} }), "results and validator changes"},
		"a restart loses its count": {func(dir string) *counter {
			last := cmp.Or(saved[dir], new(counter))
			saved[dir] = &counter{start: func(*counter) chain.State { return chain.State{Height: last.height, Hash: []byte{byte(last.count)}} }}
			return saved[dir]
		}, "state"},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := &witness{TB: t}
			var test sync.WaitGroup
			test.Go(func() {
				run(w, Options{New: func(dir string) (chain.Application, error) { return c.make(dir), nil }}, func(net *Network) { net.Submit([]byte("add")) })
			})
			if test.Wait(); !regexp.MustCompile(fmt.Sprintf(differs, c.want)).MatchString(w.failure) {
				t.Errorf("%s: %q", name, w.failure)
			}
		})
	}
}
