package compat

import (
	"archive/zip"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

// A revived network is this tree's nodes on a copy of a release's homes, ten years
// after they were written. Time is virtual, and the addresses in the homes are those
// of links in memory, so no port is bound or dialled.
type revived struct {
	folder
	recording
	t     *testing.T
	links mocknet.Mocknet
	nodes map[int]*node.Node
	apps  map[int]*kv.App
	log   logtest.Buffer
}

// copyOf unpacks one folder of the release's archive.
func (r release) copyOf(t *testing.T, name string) string {
	t.Helper()
	archive, err := zip.OpenReader(r.homes())
	if err != nil {
		t.Fatalf("%v; docs/reference/compatibility.md says how to record a release's homes", err)
	}
	defer func() { must.Do(archive.Close()) }()
	dir := t.TempDir()
	must.Do(os.CopyFS(dir, must.Get(fs.Sub(archive, name))))
	return dir
}

func revive(t *testing.T, r release, protocol eligibility.Protocol, test func(*revived)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		v := &revived{t: t, folder: folder(r.copyOf(t, string(protocol))), nodes: map[int]*node.Node{}, apps: map[int]*kv.App{}}
		must.Do(json.Unmarshal(must.Get(os.ReadFile(v.folder.recording())), &v.recording))
		time.Sleep(time.Until(v.Time.AddDate(10, 0, 0)))
		v.links = mocknet.New()
		v.links.SetLinkDefaults(mocknet.LinkOptions{Latency: 5 * time.Millisecond})
		defer func() {
			for i := range v.nodes {
				v.stop(i)
			}
			if t.Failed() {
				t.Log(v.log.String())
			}
			_ = v.links.Close()
			time.Sleep(5 * time.Minute) // libp2p's own goroutines end on timers
		}()
		test(v)
	})
}

// try starts a node as peer start would. Each can start once.
func (v *revived) try(i int, overrides ...home.Override) error {
	h, err := home.Load(v.home(i), overrides...)
	if err != nil {
		return err
	}
	cfg := daemon.NodeConfig(h)
	cfg.UnsafeNoSync, cfg.Logger = true, slog.New(slog.NewTextHandler(&v.log, nil)).With("node", i)
	seed := h.Identity.Derive("libp2p identity")
	cfg.Network.Host = must.Get(v.links.AddPeer(must.Get(crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:]))), h.Config.P2P.Listen[0]))
	for _, other := range v.nodes {
		must.Get(v.links.LinkPeers(cfg.Network.Host.ID(), other.Status().PeerID))
	}
	var app *kv.App
	if h.Genesis.Protocol() == eligibility.Chain {
		if app, err = kv.Open(filepath.Join(h.Dir.Data(), "kv.db")); err != nil {
			return err
		}
		cfg.App = app
	}
	n, err := node.Start(v.t.Context(), cfg)
	if err == nil {
		v.nodes[i], v.apps[i] = n, app
	} else if app != nil {
		_ = app.Close()
	}
	return err
}

func (v *revived) start(peers ...int) {
	v.t.Helper()
	for _, i := range peers {
		if err := v.try(i); err != nil {
			v.t.Fatalf("starting node %d: %v", i, err)
		}
	}
}

func (v *revived) stop(i int) {
	n := v.nodes[i]
	delete(v.nodes, i)
	if err := n.Close(); err != nil {
		v.t.Errorf("node %d: %v", i, err)
	}
	if app := v.apps[i]; app != nil {
		must.Do(app.Close())
	}
	must.Do(v.links.Host(n.Status().PeerID).Close())
}

// await gives a node two virtual minutes to reach a state.
func (v *revived) await(i int, what string, reached func(node.Status) bool) error {
	for range 1200 {
		if reached(v.nodes[i].Status()) {
			return nil
		}
		time.Sleep(100 * time.Millisecond)
	}
	s := v.nodes[i].Status()
	return fmt.Errorf("node %d is never %s: %s; height %d, %d peers, %+v", i, what, s.Reason, s.Height, s.Peers, s.Open)
}

func (v *revived) require(err error) {
	v.t.Helper()
	if err != nil {
		v.t.Fatal(err)
	}
}
