//go:build docker

package docker

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
)

const (
	apiPort = "7601"
	// imageUser is the user of deploy/Dockerfile.
	imageUser = 65532
)

// A peer is one container with its home folder.
type peer struct {
	name string
	dir  home.Dir
	id   string
	ip   string
	api  *client.Client
}

// newNetwork makes a network with no route out.
func newNetwork(t *testing.T, name string) string {
	name = fmt.Sprintf("%s-%s-%s", image, strings.ReplaceAll(t.Name(), "/", "-"), name)
	run(t, "docker", "network", "create", "--internal", name)
	t.Cleanup(func() { run(t, "docker", "network", "rm", name) })
	return name
}

// newPeers holds the key ceremony for psync. No peer is given another's address.
func newPeers(t *testing.T, validators, observers int, initFlags ...string) ([]*peer, *genesis.Genesis) {
	root := t.TempDir()
	file := filepath.Join(root, "genesis.json")
	makeGenesis := []string{"genesis", "--protocol", "psync", "--out", file}
	var peers []*peer
	for i := range validators + observers {
		p := &peer{name: fmt.Sprintf("%s-%s-%d", image, strings.ReplaceAll(t.Name(), "/", "-"), i), dir: home.Dir(filepath.Join(root, fmt.Sprint(i)))}
		run(t, program, append([]string{"init", "--home", string(p.dir), "--api.listen", "0.0.0.0:" + apiPort}, initFlags...)...)
		public, err := home.LoadPublic(p.dir.ValidatorFile())
		check(t, err)
		if p.id, peers = public.PeerID.String(), append(peers, p); i < validators {
			makeGenesis = append(makeGenesis, p.dir.ValidatorFile())
		}
	}
	run(t, program, makeGenesis...)
	g, err := genesis.Load(file)
	check(t, err)
	for _, p := range peers {
		check(t, g.Save(p.dir.GenesisFile()))
		check(t, filepath.WalkDir(string(p.dir), func(path string, _ fs.DirEntry, _ error) error { return os.Chown(path, imageUser, imageUser) }))
	}
	return peers, g
}

func (p *peer) create(t *testing.T, network string, startFlags ...string) {
	run(t, "docker", append([]string{"create", "--name", p.name, "--network", network, "--read-only", "--cap-drop", "ALL",
		// Docker drops IPv4 multicast on an internal network, so mDNS goes over link-local IPv6.
		"--sysctl", "net.ipv6.conf.all.disable_ipv6=0",
		"--volume", string(p.dir) + ":/tombola", image, "start"}, startFlags...)...)
	t.Cleanup(func() {
		if t.Failed() {
			p.explain(t)
		}
		run(t, "docker", "rm", "--force", p.name)
	})
}

func (p *peer) explain(t *testing.T) {
	logs, _ := exec.Command("docker", "logs", "--tail", "25", p.name).CombinedOutput()
	status, _ := exec.Command("docker", "exec", p.name, "/peer", "status").CombinedOutput()
	t.Logf("%s at %s:\n%s%s", p.name, p.ip, logs, status)
}

func (p *peer) ipOn(t *testing.T, network string) string {
	return run(t, "docker", "inspect", "--format", fmt.Sprintf("{{(index .NetworkSettings.Networks %q).IPAddress}}", network), p.name)
}

// start returns once the API answers.
func (p *peer) start(t *testing.T, network string) {
	run(t, "docker", "start", p.name)
	config, err := home.LoadConfig(p.dir)
	check(t, err)
	p.ip = p.ipOn(t, network)
	p.api, err = client.New(p.ip+":"+apiPort, string(config.API.Token))
	check(t, err)
	p.await(t, "answer", func(node.Status) bool { return true })
}

func (p *peer) await(t *testing.T, what string, holds func(node.Status) bool) (status node.Status) {
	t.Helper()
	eventually(t, p.name+" does not "+what, func(ctx context.Context) (err error) {
		if status, err = p.api.Status(ctx); err == nil && !holds(status) {
			err = fmt.Errorf("it has %d peers: %s", status.Peers, status.Reason)
		}
		return err
	})
	return status
}

// patience ends before the test's own deadline, whose panic would skip the cleaning up.
func patience(t *testing.T) (context.Context, context.CancelFunc) {
	limit := 5 * time.Minute
	if deadline, ok := t.Deadline(); ok {
		limit = min(limit, time.Until(deadline)-30*time.Second)
	}
	return context.WithTimeout(t.Context(), limit)
}

func eventually(t *testing.T, failure string, try func(context.Context) error) {
	t.Helper()
	ctx, cancel := patience(t)
	defer cancel()
	for poll := time.Tick(100 * time.Millisecond); ; {
		err := try(ctx)
		if err == nil {
			return
		}
		select {
		case <-poll:
		case <-ctx.Done():
			t.Fatalf("%s: %v", failure, err)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
