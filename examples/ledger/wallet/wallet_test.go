package wallet_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/examples/ledger/wallet"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/browsertest"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

var (
	aliceKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	alice    = bank.AddressOf(aliceKey)
	bob      = bank.Address{0xb0, 0xb0}
)

func TestWallet(t *testing.T) {
	tab := browsertest.Start(t)
	named, other := httptest.NewUnstartedServer(nil), httptest.NewUnstartedServer(nil)
	t.Setenv("TOMBOLA_API_CORS_ORIGINS", "http://"+named.Listener.Addr().String())
	p := startPeer(t)
	for _, server := range []*httptest.Server{named, other} {
		server.Config.Handler = must.Get(wallet.Handler(p.url, p.network))
		server.Start()
		t.Cleanup(server.Close)
	}

	t.Run("an origin that the peer names", func(t *testing.T) {
		own := open(t, tab, named.URL)
		tab.Await(t, "#balance", "0")
		// The same bytes fail for lack of funds, and then succeed.
		send(t, tab, bob.String(), "250")
		tab.Await(t, "#receipt", "the balance is 0, which is less than 250")
		p.fund(t, own, 1<<53+1) // the first number that JavaScript rounds
		tab.Await(t, "#balance", "9,007,199,254,740,993")
		send(t, tab, " "+strings.ToUpper(bob.String())+" ", "250")
		tab.Await(t, "#receipt", "Sent 250 in block")
		tab.Await(t, "#balance", "9,007,199,254,740,743")
		tab.Await(t, "#transfers li", "−250")
		p.wantAccount(t, bob, bank.Account{Balance: 250})
		_, hash, _ := strings.Cut(tab.Text(t, "#receipt"), "Transaction ")
		var tx consensus.Hash
		if err := tx.UnmarshalText([]byte(hash)); err != nil || must.Get(p.Receipt(t.Context(), tx)).Code != 0 {
			t.Errorf("the page's receipt is of %q: %v", hash, err)
		}

		send(t, tab, bob.String(), "9007199254739000")
		tab.Await(t, "#transfers li", "−9,007,199,254,739,000")
		tab.Await(t, "#receipt", "Sent 9,")
		tab.Await(t, "#balance", "1,743")
		tab.Inspect(t, "wallet")

		const markup = `<img src=x><i>&amp;</i>`
		send(t, tab, markup, "1")
		tab.Await(t, "#receipt", markup)
		if n := tab.Count(t, "img, i"); n > 0 {
			t.Errorf("text became %d elements", n)
		}

		if again := open(t, tab, named.URL); again != own {
			t.Errorf("after a reload the address is %s, not %s", again, own)
		}
		tab.Await(t, "#transfers li:nth-child(3):last-child", "From "+alice.String()[:8])
	})

	t.Run("any other origin", func(t *testing.T) {
		own := open(t, tab, other.URL)
		p.fund(t, own, 100)
		tab.Await(t, "#trouble", "api.cors_origins does not name "+other.URL)
		send(t, tab, bob.String(), "40")
		tab.Await(t, "#receipt", "api.cors_origins does not name")

		// A page that does not care to read the answer gets its POST to the peer.
		tx := browsertest.Eval[string](t, tab, fmt.Sprintf(`(async () => {
			const key = await (await import("./key.js")).loadKey("%s"), body = await key.sign("%s", 40, 0);
			await fetch("%s/txs", {method: "POST", mode: "no-cors", body});
			return body;
		})()`, p.network, bob, p.url))
		p.wantAccount(t, own, bank.Account{Balance: 100})
		// So only its origin was wrong with it.
		must.Get(p.Submit(t.Context(), []byte(tx), time.Minute))
		p.wantAccount(t, own, bank.Account{Balance: 60, Nonce: 1})
	})
}

func open(t *testing.T, tab *browsertest.Tab, url string) bank.Address {
	t.Helper()
	tab.Open(t, url)
	tab.Await(t, "#submit:enabled", "Send")
	return must.Get(bank.ParseAddress(tab.Text(t, "#address")))
}

func send(t *testing.T, tab *browsertest.Tab, to, amount string) {
	t.Helper()
	tab.Await(t, "#submit:enabled", "Send")
	tab.Type(t, "#to", to)
	tab.Type(t, "#amount", amount+"\r")
}

// A peer is the only validator of a ledger in which Alice has all the coins.
type peer struct {
	*client.Client
	url     string
	network consensus.Hash
	nonce   bank.Nonce
}

func startPeer(t *testing.T) *peer {
	rules := genesis.Chain{BlockInterval: 100 * time.Millisecond, AppState: fmt.Appendf(nil, `{"balances": {"%s": %d}}`, alice, uint64(1)<<60)}
	homes := must.Get(home.Cluster(t.TempDir(), home.ClusterOptions{Nodes: 1, Genesis: genesis.Options{Chain: rules}}))
	h, app := must.Get(home.Load(homes[0].Dir)), must.Get(bank.Open(t.TempDir()))
	cfg := daemon.NodeConfig(h)
	cfg.App, cfg.Network.Listen = app, []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	n, listener := must.Get(node.Start(context.Background(), cfg)), must.Get(net.Listen("tcp", "127.0.0.1:0"))
	served := make(chan error)
	go func() { served <- daemon.Serve(t.Context(), listener, n, daemon.APIOptions{Config: &h.Config}) }()
	t.Cleanup(func() {
		if err := errors.Join(<-served, n.Close(), app.Close()); err != nil {
			t.Error(err)
		}
	})
	url := "http://" + listener.Addr().String()
	return &peer{Client: must.Get(client.New(url, "")), url: url, network: h.Genesis.ID()}
}

func (p *peer) fund(t *testing.T, to bank.Address, amount bank.Amount) {
	t.Helper()
	if r, err := p.Submit(t.Context(), bank.Sign(aliceKey, p.network, to, amount, p.nonce), time.Minute); err != nil || r.Code != 0 {
		t.Fatalf("funding the wallet: %+v, %v", r, err)
	}
	p.nonce++
}

func (p *peer) wantAccount(t *testing.T, address bank.Address, want bank.Account) {
	t.Helper()
	answer := must.Get(p.Query(t.Context(), chain.Query{Data: address.Key(), Linearizable: true}))
	if got := must.Get(bank.DecodeAccount(answer.Value)); got != want {
		t.Errorf("%s has %+v, want %+v", address, got, want)
	}
}
