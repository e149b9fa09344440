//go:build unix

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/must"
)

// Go keeps another module out of internal/, so this uses only exported names.
func TestAnotherModuleRunsTheEmbeddedExample(t *testing.T) {
	t.Parallel()
	const module = "github.com/tombola-bft/tombola"
	checkout, dir := must.Get(filepath.Abs("..")), t.TempDir()
	read := func(name string) string { return string(must.Get(os.ReadFile(filepath.Join(checkout, name)))) }
	for name, text := range map[string]string{
		// The same versions, so that nothing need be fetched.
		"go.mod": strings.Replace(read("go.mod"), "module "+module, "module example.org/guestbook", 1) +
			fmt.Sprintf("\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", module, checkout),
		"go.sum":  read("go.sum"),
		"main.go": read("examples/embedded/main.go"),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), "go", "run", "-ldflags=-s -w", ".")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off", "GOPROXY=off")
	if out, err := cmd.CombinedOutput(); err != nil || string(out) != "Ada was here\nGrace was here\n" {
		t.Errorf("%v: %s", err, out)
	}
}
