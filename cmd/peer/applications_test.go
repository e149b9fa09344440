package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

func TestRepeatsReceiptsStreamsAndValidators(t *testing.T) {
	api := servePeer(t, eligibility.Chain, 50*time.Millisecond)
	var first client.Receipt
	must.Do(json.Unmarshal([]byte(wantAnswer(t, statusDone, "{", "tx", api, "door=open", "--json")), &first))
	wantAnswer(t, statusDone, "code    0", "tx", api, "door=shut")
	wantAnswer(t, statusUsage, "--again", "tx", api, "door=open")
	wantAnswer(t, statusDone, "code    0", "tx", api, "--again", "door=open")
	wantAnswer(t, statusDone, "open\n", "query", api, "--linearizable", "door")
	wantAnswer(t, statusDone, "code    0", "tx", api, "--key", "one", "door=open")
	wantAnswer(t, statusUsage, "already in block", "tx", api, "--key", "one", "--again", "door=open")
	wantAnswer(t, statusUsage, "--key is empty", "tx", api, "--key=", "door=open")
	wantAnswer(t, statusFailed, "give --key ", "tx", "--api=127.0.0.1:0", "--again", "door=open")

	wantAnswer(t, statusDone, fmt.Sprint("height  ", first.Height), "receipt", api, strings.ToUpper(first.Tx.String()))
	wantAnswer(t, statusFailed, `"state": "unknown"`, "receipt", api, first.Hash.String(), "--json")
	wantAnswer(t, statusUsage, "hex", "receipt", api, "door")

	var page node.ValidatorPage
	must.Do(json.Unmarshal([]byte(wantAnswer(t, statusDone, "{", "validators", api, "--json")), &page))
	wantAnswer(t, statusDone, "present", "validators", api, "--height", "1")
	wantAnswer(t, statusDone, "event   validator key=", "tx", api, string(kv.SetStake(page.Validators[0].Key, 2, "")))
	wantAnswer(t, statusDone, "stake=2\n", "watch", api, "--from", "1", "--match", "validator.stake=2", "--count", "1")
	if lines := wantAnswer(t, statusDone, `{"height":3,`, "watch", api, "--from", "2", "--count", "2", "--json"); strings.Count(lines, "\n") != 2 {
		t.Errorf("it printed %q", lines)
	}
	wantAnswer(t, statusUsage, "needs --genesis", "query", api, "--verify", "door")
}

func writeCertificate(dir string) {
	key := must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	for name, block := range map[string]*pem.Block{
		"cert.pem": {Type: "CERTIFICATE", Bytes: must.Get(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))},
		"key.pem":  {Type: "PRIVATE KEY", Bytes: must.Get(x509.MarshalPKCS8PrivateKey(key))},
	} {
		saved := "\ufeff" + strings.ReplaceAll(string(pem.EncodeToMemory(block)), "\n", "\r\n")
		must.Do(os.WriteFile(filepath.Join(dir, name), []byte(saved), 0o600))
	}
}

func TestHTTPSAndTheSettingsInForce(t *testing.T) {
	out := filepath.Join(t.TempDir(), "net")
	wantAnswer(t, statusDone, "node0", "cluster", "--nodes", "1", "--out", out, "--block-interval", "20ms")
	dir := filepath.Join(out, "node0")
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	address := listener.Addr().String()
	must.Do(listener.Close())
	t.Setenv("TOMBOLA_API_LISTEN", address)
	t.Setenv("TOMBOLA_API_TOKEN", testToken)
	wantAnswer(t, statusDone, "No peer answers", "config", "--home", dir)
	t.Setenv("TOMBOLA_API_TLS_CERT", "cert.pem")
	wantAnswer(t, statusUsage, "needs both", "start", "--home", dir)
	t.Setenv("TOMBOLA_API_TLS_KEY", "key.pem")
	wantAnswer(t, statusUsage, "api.tls_cert", "start", "--home", dir)
	writeCertificate(dir)

	h := must.Get(home.Load(home.Dir(dir), home.Override{Key: "p2p.listen", Value: "/ip4/127.0.0.1/tcp/0"},
		home.Override{Key: "api.cors_origins", Value: "HTTPS://Wallet.Example:443/"}))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { must.Do(daemon.Run(ctx, h, kv.New(), nil)) })
	defer running.Wait()
	defer stop()
	wantAnswer(t, statusDone, "ready     yes", "status", "--home", dir, "--wait", "1m")
	wantAnswer(t, statusDone, "code    0", "tx", "--api", "https://"+address, "--ca-cert", filepath.Join(dir, "cert.pem"), "a=b")
	wantAnswer(t, statusDone, "b\n", "query", "--home", dir, "--verify", "a")
	wantAnswer(t, statusFailed, "it is proved that the key has no value", "query", "--home", dir, "--verify", "other")
	wantAnswer(t, statusFailed, "a Check of its own", "query", "--home", dir, "--verify", "--path", "other", "a")
	wantAnswer(t, statusFailed, "not trusted", "status", "--api", "https://"+address)
	wantAnswer(t, statusFailed, "serves HTTPS", "status", "--api", address)
	if shown := wantAnswer(t, statusDone, `api.cors_origins = ["https://wallet.example"]`, "config", "--home", dir); strings.Contains(shown, testToken) {
		t.Error("the token is shown")
	}
	writeCertificate(dir)
	wantAnswer(t, statusFailed, "not the one in cert.pem", "status", "--home", dir)
}

func TestAGenesisListsItsValidatorsAndWarnsOfALargeOne(t *testing.T) {
	for stakes, want := range map[string]string{
		"1,1,1,100": "node3 holds 100 of the stake of 103, and so decides alone",
		"2,1,1,1":   "node0 holds 2 of the stake of 5, and so the network stops whenever it does",
		"1,1,1,1":   "25.0%  stake 1  node2",
	} {
		out := filepath.Join(t.TempDir(), "net")
		wantAnswer(t, statusDone, want, "cluster", "--stakes", stakes, "--out", out)
		if text := wantAnswer(t, statusDone, want, "genesis", "--show", filepath.Join(out, "genesis.json")); strings.Contains(text, "warning") == (stakes == "1,1,1,1") {
			t.Error(text)
		}
	}
	wantAnswer(t, statusDone, `"version": 2`, "cluster", "--start", "2030-01-31 12:00:00Z", "--out", filepath.Join(t.TempDir(), "net"), "--json")
	wantAnswer(t, statusDone, `"version": 1`, "cluster", "--genesis-version", "1", "--out", filepath.Join(t.TempDir(), "net"), "--json")
	wantRefusal(t, "never waits for a transaction", "cluster", "--genesis-version", "1", "--empty-block-interval", "1h", "--out", t.TempDir())
	wantRefusal(t, "looks back for ever", "cluster", "--genesis-version", "1", "--repeat-time", "1h", "--out", t.TempDir())
}
