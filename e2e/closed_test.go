//go:build unix

package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
)

// sentryLayout runs the commands of docs/operating/cloud.md with free ports for the page's, and
// holds them before their last line, which stops the peers, until the test ends.
func sentryLayout(t *testing.T) (dir string) {
	needBash(t)
	_, section, _ := strings.Cut(string(must.Get(os.ReadFile("../docs/operating/cloud.md"))), "\n## A validator behind sentries\n")
	section, _, _ = strings.Cut(section, "\n## ")
	dir, bin, base := t.TempDir(), t.TempDir(), freePorts(t, 8)
	start, stop, found := strings.Cut(strings.NewReplacer("7610", fmt.Sprint(base), "7620", fmt.Sprint(base+4)).Replace(scriptOf(section)), "\nkill ")
	if !found {
		t.Fatal("the page does not stop its peers")
	}
	script := start + "\ntouch started\nuntil [ -e tested ]; do sleep 0.1; done\nkill " + stop
	started, ended := filepath.Join(dir, "started"), make(chan struct{})
	go func() {
		defer close(ended)
		if output, err := runScript(context.WithoutCancel(t.Context()), dir, bin, nil, script); err != nil {
			t.Errorf("%v\n%s", err, tail(output))
		}
	}()
	t.Cleanup(func() {
		if err := os.WriteFile(filepath.Join(dir, "tested"), nil, 0o600); err != nil {
			t.Error(err)
		}
		if <-ended; t.Failed() {
			for _, log := range must.Get(filepath.Glob(filepath.Join(dir, "*.log"))) {
				t.Logf("%s:\n%s", filepath.Base(log), tail(string(must.Get(os.ReadFile(log)))))
			}
		}
	})
	eventually(t, func() error {
		select {
		case <-ended:
			t.Fatal("the commands have ended early")
		default:
		}
		_, err := os.Stat(started)
		return err
	})
	return dir
}

// A site is a running peer as its operator knows it.
type site struct {
	libp2ppeer.AddrInfo
	*client.Client
	home *home.Home
}

func siteAt(t *testing.T, dir string) site {
	h := must.Get(home.Load(home.Dir(dir)))
	api := must.Get(client.New(h.Config.API.URL(), ""))
	return site{libp2ppeer.AddrInfo{ID: must.Get(api.Status(t.Context())).PeerID, Addrs: h.Config.P2P.Listen}, api, h}
}

func (s site) get(t *testing.T, path string) string {
	response, err := http.DefaultClient.Do(must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, s.home.Config.API.URL()+path, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return string(must.Get(io.ReadAll(response.Body)))
}

func TestValidatorsBehindSentries(t *testing.T) {
	dir := sentryLayout(t)
	at := func(name string) site { return siteAt(t, filepath.Join(dir, name)) }
	validators, sentries := []site{at("alice"), at("bob")}, []site{at("alice-sentry"), at("bob-sentry")}
	stranger := newVisitor(t, validators[0].home.Genesis)

	for i, sentry := range sentries {
		if err := stranger.ask(sentry.AddrInfo); err != nil {
			t.Fatalf("a sentry refuses a stranger: %v", err)
		}
		// What gives away a public peer must not give away a private one.
		other := sentries[1-i]
		eventually(t, func() error {
			if told := stranger.findNode(sentry.ID, other.ID); !mentions(told, other) {
				return fmt.Errorf("the DHT does not tell of a public peer: %s", told)
			}
			return nil
		})
		for _, validator := range validators {
			for way, told := range map[string]string{
				"FIND_NODE": stranger.findNode(sentry.ID, validator.ID), "identify": stranger.known(),
				"/status": sentry.get(t, "/status"), "/metrics": sentry.get(t, "/metrics"), "/ready": sentry.get(t, "/ready"),
			} {
				if mentions(told, validator) {
					t.Errorf("%s gives away %v: %s", way, validator.Addrs, tail(told))
				}
			}
		}
		// Whichever dialled, and so whatever the port.
		peers := must.Get(sentry.Status(t.Context())).PeerList
		if j := slices.IndexFunc(peers, func(p node.Peer) bool { return p.ID == validators[i].ID }); j < 0 || peers[j].Address != "" {
			t.Errorf("a sentry lists %+v", peers)
		}
	}

	for i, validator := range validators {
		stranger.wantRefusal(validator.AddrInfo)
		// Each holds half the stake, so a block needs both.
		receipt, err := sentries[1-i].Submit(t.Context(), fmt.Append(nil, "after=", i), patience)
		if err != nil {
			t.Fatal(err)
		}
		eventually(t, func() error {
			if s := must.Get(validator.Status(t.Context())); s.Height <= receipt.Height || len(s.PeerList) != 1 || s.PeerList[0].ID != sentries[i].ID {
				return fmt.Errorf("a validator is at height %d, after %d, with the peers %+v", s.Height, receipt.Height, s.PeerList)
			}
			return nil
		})
	}
}

func mentions(text string, s site) bool { return strings.Contains(text, s.Addrs[0].String()) }

func TestAnAllowList(t *testing.T) {
	c := newCluster(t, 2, 0, "--block-interval", "100ms")
	guest, stranger := newVisitor(t, c.genesis), newVisitor(t, c.genesis)
	// Each is the other's static peer, and so need not be listed.
	for _, m := range c.peers {
		m.flags = []string{"--p2p.allow", guest.host.ID().String()}
	}
	c.connect(0, 1)
	for i := range c.peers {
		to := siteAt(t, c.home(i)).AddrInfo
		if err := guest.ask(to); err != nil {
			t.Errorf("an allowed peer is refused: %v", err)
		}
		stranger.wantRefusal(to)
	}
	c.reach(0, c.reach(1, 1)+2)
}
