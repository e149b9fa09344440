package api

import (
	"context"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
)

func TestAVerifiedReadWakesARestingChain(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	cfg := node.Config{Key: keys.Generate(), DataDir: t.TempDir(), UnsafeNoSync: true, App: kv.New()}
	cfg.Genesis = must.Get(genesis.New(genesis.Options{
		Validators: genesis.ValidatorsOf(nil, cfg.Key), Chain: genesis.Chain{EmptyBlockInterval: time.Hour},
	}))
	n := must.Get(node.Start(t.Context(), cfg))
	t.Cleanup(func() { _ = n.Close() })
	f := fixture{newServer(n, &net.TCPAddr{IP: net.IPv6loopback}, Options{}), t}
	url, _ := f.listen()
	verified := must.Get(must.Get(client.New(url, "")).Verified(cfg.Genesis, client.VerifyOptions{}))

	must.Do(n.WaitFor(ctx, must.Get(n.Submit(ctx, kv.Set("door", "open"))).Height+1))
	for !n.Status().Resting && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	f.want("GET /status", "", http.StatusOK, `"resting"`)
	rested := n.Height()
	if a, err := verified.Query(ctx, chain.Query{Data: []byte("door")}); err != nil || string(a.Value) != "open" || a.Height != rested {
		t.Errorf("at height %d it gave %+v, %v", rested, a, err)
	}
}
