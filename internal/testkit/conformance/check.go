package conformance

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// checkerVariable names the program that proof/check builds.
const checkerVariable = "TOMBOLA_CHECKER"

// ErrRejected is wrapped by the error about a trace that is no run of the model, and
// ErrMalformed by that about a file that is no trace.
var (
	ErrRejected  = errors.New("the model has no such run")
	ErrMalformed = errors.New("the checker cannot read the trace")
)

// Enabled reports whether there is a checker to run.
func Enabled() bool { return os.Getenv(checkerVariable) != "" }

// Require skips the test if there is none.
func Require(t testing.TB) {
	t.Helper()
	if !Enabled() {
		t.Skip("it needs the checker of traces: run proof/check")
	}
}

// A Summary counts what the checker has read.
type Summary struct {
	Accepted int
	// Unlucky are accepted runs that the theorems do not cover: a third of the stake is corrupt,
	// or one of the unlucky draws occurs.
	Unlucky, Rejected, Events int
}

// Add counts another's instances too.
func (s *Summary) Add(more Summary) {
	*s = Summary{s.Accepted + more.Accepted, s.Unlucky + more.Unlucky, s.Rejected + more.Rejected, s.Events + more.Events}
}

// Check gives traces to the checker. Their file is kept if there is an error, which names it.
func Check(traces string) (s Summary, err error) {
	file, err := os.CreateTemp("", "tombola-*.trace")
	if err != nil {
		return s, err
	}
	if _, err = file.WriteString(traces); errors.Join(err, file.Close()) != nil {
		return s, fmt.Errorf("writing %s failed", file.Name())
	}
	if s, err = CheckFile(file.Name()); err != nil {
		return s, err
	}
	return s, os.Remove(file.Name())
}

// CheckFile is Check for traces in a file.
func CheckFile(path string) (s Summary, err error) {
	cmd := exec.Command(os.Getenv(checkerVariable), path)
	out, err := cmd.CombinedOutput()
	text := strings.TrimSpace(string(out))
	_, unread := fmt.Sscanf(text[strings.LastIndex(text, "\n")+1:],
		"%d instances accepted, of which %d are outside the theorems' assumptions; %d rejected; %d events", &s.Accepted, &s.Unlucky, &s.Rejected, &s.Events)
	switch status := cmd.ProcessState.ExitCode(); {
	case status == 0 && unread == nil:
		return s, nil
	case status == 1 && unread == nil:
		return s, fmt.Errorf("%w: %.2000s", ErrRejected, text)
	case status == 2 && strings.HasPrefix(text, "traces: "):
		return s, fmt.Errorf("%w: %s", ErrMalformed, text)
	}
	return s, fmt.Errorf("running the checker: %w: %.2000s", errors.Join(err, unread), text)
}
