package simdtest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/p2p"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// stopPatience is how long a node has to stop before it is killed.
const stopPatience = time.Minute

// ProcessAttributes end a process with its parent, where the system can.
var ProcessAttributes *syscall.SysProcAttr

// A Node is one home, and the process that runs in it. One goroutine may start and stop it.
type Node struct {
	Home string
	// ID is CometBFT's id of the node.
	ID string
	// These are HOST:PORT.
	P2P, RPC, GRPC, REST string
	// Account is that of [Key].
	Account sdk.AccAddress
	// Comet calls the node's RPC.
	Comet *rpchttp.HTTP

	program Program
	process *os.Process
	ended   chan struct{}
	exit    error // once ended is closed
}

func newNode(program Program, home string) (n *Node, err error) {
	n = &Node{Home: home, program: program}
	for _, address := range []*string{&n.P2P, &n.RPC, &n.GRPC, &n.REST} {
		if *address, err = FreeAddress(); err != nil {
			return nil, err
		}
	}
	n.Comet, err = rpchttp.New("tcp://"+n.RPC, "/websocket")
	return n, err
}

var handedOut sync.Map

// FreeAddress is on loopback, and below the ports that the system hands out by itself, so it is
// still free when a killed node comes back.
func FreeAddress() (string, error) {
	for range 1000 {
		address := fmt.Sprint("127.0.0.1:", 2000+rand.IntN(10000))
		if _, taken := handedOut.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil {
			return address, listener.Close()
		}
	}
	return "", errors.New("no port is free")
}

// Name is the node's moniker.
func (n *Node) Name() string { return filepath.Base(n.Home) }

// Operator is the address of the node's validator.
func (n *Node) Operator() string { return sdk.ValAddress(n.Account).String() }

// Config is the path of a file in config/.
func (n *Node) Config(name string) string { return filepath.Join(n.Home, "config", name) }

func (n *Node) initialise(ctx context.Context) error {
	if _, err := n.Run(ctx, "init", n.Name(), "--chain-id", ChainID); err != nil {
		return err
	}
	key, err := p2p.LoadNodeKey(n.Config("node_key.json"))
	if err != nil {
		return err
	}
	n.ID = string(key.ID())
	if err := errors.Join(
		n.Configure("client.toml", fmt.Sprintf("chain-id = %q\nkeyring-backend = 'test'\noutput = 'json'\nnode = 'tcp://%s'", ChainID, n.RPC)),
		n.Configure("app.toml", fmt.Sprintf("grpc.address = %q\napi = {enable = true, address = 'tcp://%s'}", n.GRPC, n.REST)),
		// CometBFT needs the last two on loopback.
		n.Configure("config.toml", fmt.Sprintf("rpc = {laddr = 'tcp://%s', pprof_laddr = ''}\n"+
			"p2p = {laddr = 'tcp://%s', allow_duplicate_ip = true, addr_book_strict = false}", n.RPC, n.P2P)),
	); err != nil {
		return err
	}
	out, err := n.Run(ctx, "keys", "add", Key, "--no-backup")
	if err != nil {
		return err
	}
	var added struct{ Address sdk.AccAddress }
	err = json.Unmarshal(out, &added)
	n.Account = added.Address
	return err
}

// Run runs a command of simd in the node's home, and returns its standard output.
func (n *Node) Run(ctx context.Context, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, string(n.program), append([]string{"--home", n.Home}, args...)...)
	cmd.Stderr, cmd.SysProcAttr = &stderr, ProcessAttributes
	out, err := cmd.Output()
	if err != nil {
		return out, fmt.Errorf("simd %s on %s: %w: %s", strings.Join(args, " "), n.Name(), err, stderr.Bytes())
	}
	return out, nil
}

func (n *Node) logFile() string { return filepath.Join(n.Home, "start.log") }

// Log is all that the node's processes have written.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.logFile()) // there is none before the first start
	return string(text)
}

// Start runs `simd start` with the flags, and does not wait for it to answer.
func (n *Node) Start(flags ...string) error {
	if n.Running() {
		return fmt.Errorf("%s runs already", n.Name())
	}
	log, err := os.OpenFile(n.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	cmd := exec.Command(string(n.program), append([]string{"start", "--home", n.Home, "--log_no_color"}, flags...)...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, ProcessAttributes
	if err := cmd.Start(); err != nil {
		return errors.Join(err, log.Close())
	}
	n.process, n.ended = cmd.Process, make(chan struct{})
	go func() {
		n.exit = cmd.Wait()
		close(n.ended)
	}()
	return log.Close()
}

// Running reports whether a process has started and not ended.
func (n *Node) Running() bool {
	select {
	case <-n.ended:
		return false
	default:
		return n.ended != nil
	}
}

// Wait returns how the process that was started ends.
func (n *Node) Wait(ctx context.Context) error {
	select {
	case <-n.ended:
		return n.exit
	case <-ctx.Done():
		return fmt.Errorf("waiting for %s to end: %w", n.Name(), ctx.Err())
	}
}

// Stop sends SIGTERM to a node that runs, and fails unless it then exits with status 0.
func (n *Node) Stop() error {
	if !n.Running() {
		return nil
	}
	_ = n.process.Signal(syscall.SIGTERM) // it may have just ended
	ctx, cancel := context.WithTimeout(context.Background(), stopPatience)
	defer cancel()
	if err := n.Wait(ctx); err != nil {
		n.Kill()
		return fmt.Errorf("stopping %s: %w", n.Name(), err)
	}
	return nil
}

// Kill ends the process at once, if there is one.
func (n *Node) Kill() {
	if n.Running() {
		_ = n.process.Kill() // it may have just ended
		<-n.ended
	}
}

// WaitFor returns once the node's application has committed a height, or the node has ended.
func (n *Node) WaitFor(ctx context.Context, height int64) error {
	for poll := time.Tick(100 * time.Millisecond); ; {
		info, err := n.Comet.ABCIInfo(ctx)
		if err == nil && info.Response.LastBlockHeight >= height {
			return nil
		} else if err == nil {
			err = fmt.Errorf("it is at %d", info.Response.LastBlockHeight)
		}
		select {
		case <-poll:
		case <-n.ended:
			return errors.Join(fmt.Errorf("%s ended before height %d", n.Name(), height), n.exit)
		case <-ctx.Done():
			return fmt.Errorf("waiting for height %d on %s: %w", height, n.Name(), errors.Join(ctx.Err(), err))
		}
	}
}
