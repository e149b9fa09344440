//go:build compat && unix

package compat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
	"github.com/tombola-bft/tombola/node"
)

// patience is long enough for a loaded machine. No test waits it out unless it fails.
const patience = 2 * time.Minute

var processAttributes *syscall.SysProcAttr

// A cluster is the output of peer cluster, and the processes that run it on loopback.
// Each may be of another version.
type cluster struct {
	folder
	t *testing.T
	// made is what peer cluster --json printed.
	made  []byte
	peers []*process
}

type process struct {
	url   string
	log   logtest.Buffer
	cmd   *exec.Cmd // nil while it is stopped
	ended chan struct{}
}

func newCluster(t *testing.T, program string, validators, observers int, flags ...string) *cluster {
	t.Helper()
	return newClusterAt(t, program, freePorts(t, 2*(validators+observers)), validators, observers, flags...)
}

func newClusterAt(t *testing.T, program string, port, validators, observers int, flags ...string) *cluster {
	t.Helper()
	c := &cluster{t: t, folder: folder(t.TempDir())}
	c.made = c.run(program, append([]string{
		"cluster", "--json", "--out", ".", "--base-port", strconv.Itoa(port),
		"--nodes", strconv.Itoa(validators), "--observers", strconv.Itoa(observers),
	}, flags...)...)
	for i := range validators + observers {
		c.peers = append(c.peers, &process{url: fmt.Sprint("http://127.0.0.1:", port+2*i+1)})
	}
	t.Cleanup(func() {
		for i, p := range c.peers {
			if p.cmd != nil {
				_ = p.cmd.Process.Kill()
				<-p.ended
			}
			if log := p.log.String(); t.Failed() {
				t.Logf("node %d:\n%s", i, log[max(0, len(log)-3000):])
			}
		}
	})
	return c
}

// freePorts finds a run of ports below those that the system hands out by itself, so
// that they are still free when a stopped peer comes back.
func freePorts(t *testing.T, count int) int {
	for range 100 {
		base, free := 30100+16*rand.IntN(160), true
		for port := base; port < base+count && free; port++ {
			listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
			free = err == nil && listener.Close() == nil
		}
		if free {
			return base
		}
	}
	t.Fatal("no free ports")
	return 0
}

// run returns the output of a command, in the cluster's folder, that must succeed.
func (c *cluster) run(program string, args ...string) []byte {
	c.t.Helper()
	out, err := output(string(c.folder), program, args...)
	if err != nil {
		c.t.Fatal(err)
	}
	return out
}

// launch starts a peer, and does not wait for it.
func (c *cluster) launch(program string, i int, flags ...string) {
	p, ended := c.peers[i], make(chan struct{})
	cmd := exec.Command(program, append([]string{"start", "--home", string(c.home(i))}, flags...)...)
	cmd.Stderr, cmd.SysProcAttr = &p.log, processAttributes
	fmt.Fprintln(&p.log, "starting", program)
	must.Do(cmd.Start())
	p.cmd, p.ended = cmd, ended
	go func() {
		_ = cmd.Wait() // the status is in ProcessState
		close(ended)
	}()
}

// start returns once each of the peers is connected to all that run.
func (c *cluster) start(program string, peers ...int) {
	c.t.Helper()
	for _, i := range peers {
		c.launch(program, i)
	}
	for _, i := range peers {
		c.until(i, "connected", func(s node.Status) bool { return s.Peers >= len(c.running())-1 })
	}
}

func (c *cluster) running() (peers []int) {
	for i, p := range c.peers {
		if p.cmd != nil {
			peers = append(peers, i)
		}
	}
	return peers
}

func (c *cluster) signal(signal syscall.Signal, peers ...int) {
	c.t.Helper()
	for _, i := range peers {
		if err := c.peers[i].cmd.Process.Signal(signal); err != nil {
			c.t.Fatalf("node %d had stopped by itself: %v", i, err)
		}
	}
}

func (c *cluster) stop(signal syscall.Signal, peers ...int) {
	c.t.Helper()
	c.signal(signal, peers...)
	for _, i := range peers {
		p := c.peers[i]
		select {
		case <-p.ended:
		case <-time.After(patience):
			c.t.Fatalf("node %d does not stop", i)
		}
		if signal != syscall.SIGKILL && !p.cmd.ProcessState.Success() {
			c.t.Errorf("node %d: %v", i, p.cmd.ProcessState)
		}
		p.cmd = nil
	}
}

// eventually polls until try returns nil.
func (c *cluster) eventually(try func() error) {
	c.t.Helper()
	for deadline, tick := time.Now().Add(patience), time.Tick(40*time.Millisecond); ; <-tick {
		if err := try(); err == nil {
			return
		} else if time.Now().After(deadline) {
			c.t.Fatal(err)
		}
	}
}

func (c *cluster) until(i int, what string, reached func(node.Status) bool) (s node.Status) {
	c.t.Helper()
	c.eventually(func() (err error) {
		select {
		case <-c.peers[i].ended:
			c.t.Fatalf("node %d has stopped", i)
		default:
		}
		if s, err = ask[node.Status](c, i, "GET /status", ""); err == nil && !reached(s) {
			err = fmt.Errorf("node %d is never %s: %s; height %d, %d peers, %+v", i, what, s.Reason, s.Height, s.Peers, s.Open)
		}
		return err
	})
	return s
}

func (c *cluster) reach(i int, height consensus.Instance) node.Status {
	c.t.Helper()
	return c.until(i, fmt.Sprint("at height ", height), func(s node.Status) bool { return s.Height >= height })
}

// client keeps no connection, since it may be to a process that has since stopped.
var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, ExpectContinueTimeout: patience}}

// open sends a request, such as "GET /status", to a peer.
func (c *cluster) open(ctx context.Context, i int, request, body string) (*http.Response, error) {
	method, path, _ := strings.Cut(request, " ")
	r := must.Get(http.NewRequestWithContext(ctx, method, c.peers[i].url+path, strings.NewReader(body)))
	if len(body) > 64<<10 {
		// A peer that refuses a body while it is being sent may reset the connection.
		r.Header.Set("Expect", "100-continue")
	}
	return client.Do(r)
}

func (c *cluster) call(i int, request, body string) (status int, answer []byte, err error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	response, err := c.open(ctx, i, request, body)
	if err != nil {
		return 0, nil, err
	}
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, errors.Join(err, response.Body.Close())
}

// ask decodes an answer whose status must be 200.
func ask[T any](c *cluster, i int, request, body string) (value T, err error) {
	status, answer, err := c.call(i, request, body)
	if err == nil && status != http.StatusOK {
		err = fmt.Errorf("node %d, %s: status %d: %s", i, request, status, answer)
	}
	if err == nil {
		err = json.Unmarshal(answer, &value)
	}
	return value, err
}

// get is ask for what must be there.
func get[T any](c *cluster, i int, path ...any) T {
	c.t.Helper()
	value, err := ask[T](c, i, "GET "+fmt.Sprint(path...), "")
	if err != nil {
		c.t.Fatal(err)
	}
	return value
}

// hand gives a peer a transaction or an input, and does not wait for the outcome.
func (c *cluster) hand(i int, path, body string) {
	c.t.Helper()
	status, answer, err := c.call(i, "POST "+path+"?wait=0", body)
	if err != nil || status != http.StatusAccepted && status != http.StatusOK {
		c.t.Fatalf("node %d, POST %s: status %d, %v: %s", i, path, status, err, answer)
	}
}

func (c *cluster) input(i int, k consensus.Instance, bit int) {
	c.t.Helper()
	c.hand(i, fmt.Sprint("/agreements/", k), fmt.Sprintf(`{"input": %d}`, bit))
}

func (c *cluster) decision(i int, k consensus.Instance) recordedDecision {
	c.t.Helper()
	return get[recordedDecision](c, i, "/agreements/", k, "?wait=100s")
}

func (c *cluster) metrics(i int) string {
	c.t.Helper()
	status, text, err := c.call(i, "GET /metrics", "")
	if err != nil || status != http.StatusOK {
		c.t.Fatalf("node %d has no metrics: status %d, %v", i, status, err)
	}
	return string(text)
}

// metric adds up a metric's series, of which there must be one at least.
func (c *cluster) metric(i int, name string) (sum float64) {
	c.t.Helper()
	series := regexp.MustCompile(`(?m)^tombola_`+name+`(?:\{.*\})? (\S+)$`).FindAllStringSubmatch(c.metrics(i), -1)
	if series == nil {
		c.t.Fatalf("node %d has no metric %s", i, name)
	}
	for _, s := range series {
		sum += must.Get(strconv.ParseFloat(s[1], 64))
	}
	return sum
}
