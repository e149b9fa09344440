//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/p2p"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
)

// An sdkNode is one simd.
type sdkNode struct {
	home    string
	address address
	rpc     *rpchttp.HTTP
	process *exec.Cmd
	ended   chan struct{}
	// log is whole once the process has ended.
	log bytes.Buffer
}

type sdkNetwork []*sdkNode

// startSDKNetwork returns what must be stopped, even with an error.
func startSDKNetwork(job order, links *links, w *watch) (network sdkNetwork, err error) {
	for i := range job.Trial.Validators {
		n := &sdkNode{home: sdkHome(job.Dir, i)}
		if err := os.CopyFS(n.home, os.DirFS(sdkHome(job.SDKHomes, i))); err != nil {
			return nil, err
		}
		key, err := p2p.LoadNodeKey(config.DefaultConfig().SetRoot(n.home).NodeKeyFile())
		if err != nil {
			return nil, err
		}
		n.address.id, network = string(key.ID()), append(network, n)
	}
	// The ports are held while the links take theirs.
	held := make([]net.Listener, 2*len(network))
	for i := range held {
		if held[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return nil, err
		}
	}
	for i, n := range network {
		n.address.at = held[i].Addr().String()
	}
	for i, n := range network {
		if err := n.configure(job.Trial, i, network, links, "tcp://"+held[len(network)+i].Addr().String()); err != nil {
			return nil, err
		}
	}
	for _, l := range held {
		_ = l.Close() // If it stays open, its node says so.
	}
	for _, n := range network {
		if err := n.start(job, w); err != nil {
			return network, err
		}
	}
	return network, nil
}

func (n *sdkNode) configure(t trial, index int, network sdkNetwork, links *links, rpc string) (err error) {
	s := site{dir: n.home}
	for j, other := range network {
		// Two CometBFT nodes that dial each other at once lose both connections.
		if j == index || j > index && t.Engine == cometBFT {
			continue
		}
		to := other.address
		if to.at, err = links.route(index, j, to.at); err != nil {
			return err
		}
		s.dials = append(s.dials, to)
	}
	cfg := cometConfig(t, s, n.address.at)
	if t.Engine == tombola {
		// Only CometBFT is tuned, but the application has the same work under both.
		tuned := cfg
		cfg = config.DefaultConfig()
		cfg.P2P.ListenAddress, cfg.P2P.PersistentPeers, cfg.P2P.PexReactor = tuned.P2P.ListenAddress, tuned.P2P.PersistentPeers, false
		cfg.TxIndex, cfg.Mempool.Recheck = tuned.TxIndex, tuned.Mempool.Recheck
		if err := os.WriteFile(filepath.Join(n.home, "config", "tombola-rules.json"), fmt.Appendf(nil, `{"block_interval": %q}`, t.Waits.Interval), 0o600); err != nil {
			return err
		}
	}
	cfg.RPC.ListenAddress, cfg.RPC.PprofListenAddress, cfg.LogLevel = rpc, "", "error"
	// Or peers could find a way around the links.
	if cfg.P2P.ExternalAddress, err = links.route(anyone, index, n.address.at); err != nil {
		return err
	}
	config.WriteConfigFile(filepath.Join(n.home, "config", "config.toml"), cfg)
	transport := &http.Transport{MaxIdleConnsPerHost: 2 * sendersEach, DisableCompression: true}
	n.rpc, err = rpchttp.NewWithClient("http://"+strings.TrimPrefix(rpc, "tcp://"), "/websocket", &http.Client{Transport: transport, Timeout: stallLimit})
	return err
}

func (n *sdkNode) start(job order, w *watch) error {
	args := []string{"start", "--engine", string(job.Trial.Engine), "--minimum-gas-prices", "0" + sdkDenom, "--grpc.enable=false", "--api.enable=false", "--log_no_color"}
	var log io.Writer = &n.log
	if job.Log {
		args, log = append(args, "--log_level", "info"), os.Stderr
	}
	cmd := simd(job.Programs).command(context.Background(), n.home, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	n.process, n.ended = cmd, make(chan struct{})
	go func() {
		defer close(n.ended)
		_ = cmd.Wait() // Any end is a failure, until the trial is over.
		w.fail(fmt.Errorf("the node in %s ended: %s", n.home, cmd.ProcessState))
	}()
	return nil
}

// stop shows the ends of the nodes' logs if the trial has failed.
func (network sdkNetwork) stop(failed bool) {
	for i, n := range network {
		if n.process != nil {
			_ = n.process.Process.Kill() // It may have ended.
			<-n.ended
		}
		if log := n.log.Bytes(); failed && len(log) > 0 {
			fmt.Fprintf(os.Stderr, "node %d:\n%s", i, log[max(0, len(log)-2000):])
		}
	}
}

// awaitMesh waits until each node has a block and all its peers, and returns a height that
// none had reached.
func (network sdkNetwork) awaitMesh(ctx context.Context, w *watch) (next int64, err error) {
	deadline := time.After(stallLimit)
	for i := 0; i < len(network); {
		height, err := network[i].meshed(ctx, len(network)-1)
		if err == nil {
			i, next = i+1, max(next, height+1)
			continue
		}
		select {
		case <-time.After(200 * ms):
		case err := <-w.failed:
			return 0, err
		case <-deadline:
			return 0, fmt.Errorf("node %d is not ready after %s: %w", i, stallLimit, err)
		}
	}
	return next, nil
}

func (n *sdkNode) meshed(ctx context.Context, peers int) (height int64, err error) {
	status, err := n.rpc.Status(ctx)
	if err != nil {
		return 0, err
	}
	info, err := n.rpc.NetInfo(ctx)
	if err != nil {
		return 0, err
	}
	if sync := status.SyncInfo; sync.LatestBlockHeight == 0 || sync.CatchingUp || info.NPeers != peers {
		return 0, fmt.Errorf("it is at height %d with %d peers", sync.LatestBlockHeight, info.NPeers)
	}
	return status.SyncInfo.LatestBlockHeight, nil
}

// cpu is the user and system time of the nodes so far.
func (network sdkNetwork) cpu() (total time.Duration, err error) {
	// The fields after the program's name, and the unit of Linux's interface.
	const user, system, tick = 11, 12, 10 * ms
	for _, n := range network {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.process.Process.Pid))
		if err != nil {
			return 0, err
		}
		for _, field := range strings.Fields(string(stat[slices.Index(stat, ')')+1:]))[user : system+1] {
			ticks, err := strconv.Atoi(field)
			if err != nil {
				return 0, err
			}
			total += time.Duration(ticks) * tick
		}
	}
	return total, nil
}

// checkLinked fails if any program but this one, which has the links, is connected to a node's
// port for peers.
func (network sdkNetwork) checkLinked() error {
	const remote, state, inode, established = 2, 3, 9, "01"
	// The table comes first, so a connection that this program makes meanwhile is not in it.
	table, err := os.ReadFile("/proc/self/net/tcp")
	if err != nil {
		return err
	}
	files, err := filepath.Glob("/proc/self/fd/*")
	own := map[string]bool{}
	for _, file := range files {
		target, _ := os.Readlink(file) // It may have closed.
		own[target] = true
	}
	for _, n := range network {
		_, port, _ := net.SplitHostPort(n.address.at)
		number, _ := strconv.Atoi(port)
		for line := range strings.Lines(string(table)) {
			f := strings.Fields(line)
			if f[state] == established && strings.HasSuffix(f[remote], fmt.Sprintf(":%04X", number)) && !own["socket:["+f[inode]+"]"] {
				return fmt.Errorf("a connection to %s goes around the links", n.address.at)
			}
		}
	}
	return err
}
