//go:build unix

package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
)

// patience is long enough for a loaded machine. No test waits it out unless it fails.
const patience = 2 * time.Minute

// program is the path of the peer program, built once for all tests.
var program string

func TestMain(m *testing.M) {
	dir := must.Get(os.MkdirTemp("", "tombola-e2e"))
	program = filepath.Join(dir, "peer")
	status := 1
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, "../cmd/peer").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building peer: %v\n%s", err, out)
	} else {
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func long() bool { return os.Getenv("TOMBOLA_LONG") == "1" }

// peer runs one command to its end.
func peer(t testing.TB, args ...string) (stdout, stderr string, status int) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Error(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// succeed returns the output of a command that must end with status 0.
func succeed(t testing.TB, args ...string) string {
	t.Helper()
	stdout, stderr, status := peer(t, args...)
	if status != 0 {
		t.Fatalf("%v: status %d: %s", args, status, stderr)
	}
	return stdout
}

// refuse checks that a command ends with the status, and one line that has every part.
func refuse(t testing.TB, args []string, want int, parts ...string) {
	t.Helper()
	_, stderr, status := peer(t, args...)
	if status != want || strings.Count(stderr, "\n") != 1 {
		t.Errorf("%.200v: status %d, want %d and one line: %s", args, status, want, stderr)
	}
	wantText(t, stderr, parts...)
}

func wantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", tail(text), part)
		}
	}
}

func tail(text string) string { return text[max(0, len(text)-3000):] }

// eventually polls until check returns nil.
func eventually(t testing.TB, check func() error) {
	t.Helper()
	ticker := time.NewTicker(25 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(patience); ; <-ticker.C {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

var processAttributes *syscall.SysProcAttr

// A process is one run of peer start.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func launch(log io.Writer, args ...string) (*process, error) {
	p := &process{cmd: exec.Command(program, args...), ended: make(chan struct{})}
	p.cmd.Stderr, p.cmd.SysProcAttr = log, processAttributes
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // the status is in ProcessState
		close(p.ended)
	}()
	return p, nil
}

// wait returns the exit status, which is -1 after a kill.
func (p *process) wait(t testing.TB) int {
	t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		_ = p.cmd.Process.Kill()
		t.Fatal("the peer does not stop")
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) signal(t testing.TB, signal syscall.Signal) int {
	t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		t.Errorf("the peer had stopped by itself: %v", err)
	}
	return p.wait(t)
}
