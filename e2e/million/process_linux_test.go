package million

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sys/unix"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

const repository = "../.."

// TestMain lets the test's own program stand in for `peer start --home DIR`, which spares
// the short form a build.
func TestMain(m *testing.M) {
	if len(os.Args) == 4 && os.Args[1] == "start" {
		h := must.Get(home.Load(home.Dir(os.Args[3])))
		app := must.Get(kv.Open(filepath.Join(h.Dir.Data(), "kv.db")))
		must.Do(daemon.Run(context.Background(), h, app, slog.New(slog.NewJSONHandler(os.Stderr, nil))))
		return
	}
	m.Run()
}

func output(t *testing.T, dir, program string, args ...string) []byte {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v: %s", program, strings.Join(args, " "), err, &stderr)
	}
	return out
}

// unpack returns a folder with the source of a commit.
func unpack(t *testing.T, commit string) string {
	archive, dir := output(t, repository, "git", "archive", "--format=zip", "-0", commit), t.TempDir()
	must.Do(os.CopyFS(dir, must.Get(zip.NewReader(bytes.NewReader(archive), int64(len(archive))))))
	return dir
}

// build trims paths, or Go would compile a commit anew in each folder.
func build(t *testing.T, source string) (program string) {
	program = filepath.Join(t.TempDir(), "peer")
	output(t, source, "go", "build", "-trimpath", "-buildvcs=false", "-o", program, "./cmd/peer")
	return program
}

// A process is the node under test.
type process struct {
	pid    int
	api    string
	client *client.Client
	peer   peer.AddrInfo
	// collections drops those that it has no room for.
	collections chan collection
}

// start runs a validator in a new home until the test ends. Only its ports and the format
// of its log are not the defaults.
func start(t *testing.T, program string, f *feed) *process {
	dir := home.Dir(t.TempDir())
	must.Get(home.Init(dir, home.InitOptions{Validator: secretOf(subject), Settings: []home.Override{
		{Key: "p2p.listen", Value: "/ip4/127.0.0.1/tcp/0"}, {Key: "api.listen", Value: "127.0.0.1:0"}, {Key: "log.format", Value: "json"},
	}}))
	must.Do(os.WriteFile(dir.GenesisFile(), f.Genesis, 0o600))
	cmd := exec.Command(program, "start", "--home", string(dir))
	cmd.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "TOMBOLA_") })
	cmd.Env = append(cmd.Env, "GODEBUG=gctrace=1", "GOGC=100")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // a test that times out runs no cleanup
	log := must.Get(cmd.StderrPipe())
	must.Do(cmd.Start())
	p, address := &process{pid: cmd.Process.Pid, collections: make(chan collection, 16)}, make(chan string, 1)
	go p.readLog(t, log, address)
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		for range address { // until the log ends
		}
		_ = cmd.Wait()
	})
	if p.api = <-address; p.api == "" {
		t.Fatal("the node has stopped")
	}
	p.client = must.Get(client.New(p.api, ""))
	status := must.Get(p.client.Status(t.Context()))
	p.peer = *must.Get(peer.AddrInfoFromString(status.Addresses[0]))
	return p
}

// readLog sends the API's address, and closes the channel at the end of the log.
func (p *process) readLog(t *testing.T, log io.Reader, address chan<- string) {
	defer close(address)
	for lines := bufio.NewScanner(log); lines.Scan(); {
		var record struct{ Level, Msg, Address string }
		// The runtime writes its trace in pieces, so a record may come in the middle of a line.
		_, fields, _ := strings.Cut(lines.Text(), "{")
		_ = json.Unmarshal([]byte("{"+fields), &record) // any other line is shown
		switch c, collected := parseCollection(lines.Text()); {
		case collected:
			select {
			case p.collections <- c:
			default:
			}
		case record.Msg == "serving HTTP":
			address <- record.Address
		case strings.EqualFold(record.Level, "error") || record.Msg == "not voting for a block" || record.Msg == "cutting off a peer":
			t.Error(lines.Text())
		case !strings.EqualFold(record.Level, "info") && record.Msg != "not ready": // it is not until it is fed
			t.Log(lines.Text())
		}
	}
}

// cpu is the time that all threads have run, in the kernel too. /proc counts only in 10 ms.
func (p *process) cpu() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) names it
	var now unix.Timespec
	must.Do(unix.ClockGettime(int32(^p.pid<<3|schedulerClock), &now))
	return time.Duration(now.Nano())
}

// settle waits until the node has cleared up after its start.
func (p *process) settle() {
	const pause, idleShare = 500 * time.Millisecond, 50
	for before := -pause; p.cpu()-before > pause/idleShare; time.Sleep(pause) {
		before = p.cpu()
	}
}

func (p *process) get(t *testing.T, path string) string {
	response, err := http.Get("http://" + p.api + path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return string(must.Get(io.ReadAll(response.Body)))
}

// metrics are keyed by name and labels, as they are written.
func (p *process) metrics(t *testing.T) map[string]float64 {
	values := map[string]float64{}
	for line := range strings.Lines(p.get(t, "/metrics")) {
		if fields := strings.Fields(line); len(fields) == 2 {
			values[fields[0]], _ = strconv.ParseFloat(fields[1], 64)
		}
	}
	return values
}

// profile has perf(1) record the node until the result is called.
func (p *process) profile(t *testing.T, path string) (stop func()) {
	cmd := exec.Command("perf", "record", "-q", "-g", "-F", "4000", "-p", strconv.Itoa(p.pid), "-o", path)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return func() {
		_ = cmd.Process.Signal(os.Interrupt)
		_ = cmd.Wait() // it ends by the signal
	}
}
