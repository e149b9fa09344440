//go:build unix

package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
)

// TestManual runs each page's sh blocks as printed, in one shell and a new folder.
// A line that ends in "# prints TEXT" must print that, and a block under the comment
// "<!-- not run: reason -->" is left out.
func TestManual(t *testing.T) {
	for _, page := range []string{"README.md", "docs/getting-started/first-network.md", "docs/operating/validators.md", "docs/applications/abci.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			text, err := os.ReadFile(filepath.Join("..", page))
			if err != nil {
				t.Fatal(err)
			}
			script := scriptOf(string(text))
			if script == "" {
				t.Fatal("the page has no commands")
			}
			if output, err := follow(t, script); err != nil {
				t.Fatalf("%v\n%s", err, tail(output))
			}
		})
	}
}

func TestManualNoticesAWrongPage(t *testing.T) {
	for commands, works := range map[string]bool{
		"echo plum   # prints plum": true,
		"echo plum   # prints pear": false,
		"peer vershn\npeer version": false,
		"peer vershn | cat":         false,
	} {
		page := "<!-- not run: it fails -->\n```sh\nfalse\n```\n\n```sh\n" + commands + "\n```\n"
		if output, err := follow(t, scriptOf(page)); (err == nil) != works {
			t.Errorf("%q: %v\n%s", commands, err, output)
		}
	}
}

var (
	shellBlock = regexp.MustCompile("(?ms)^(<!-- not run: [^\n]+-->\n+)?```(?:sh|bash|shell)\n(.*?)^```$")
	promise    = regexp.MustCompile(`(?m)^(.*\S)\s+# prints (.+)$`)
)

func scriptOf(page string) (script string) {
	for _, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		if block[1] == "" {
			script += block[2]
		}
	}
	return promise.ReplaceAllStringFunc(script, func(line string) string {
		parts := promise.FindStringSubmatch(line)
		return fmt.Sprintf("{ %s; } >printed; cat printed; grep -qF -- '%s' printed", parts[1], strings.ReplaceAll(parts[2], "'", `'\''`))
	})
}

// The pages assume a checkout, and the test must not write to it. `go test` is
// what is running now.
const preamble = `set -euo pipefail
trap 'echo "failed: $BASH_COMMAND"' ERR
go() { [[ $1 == test ]] || (cd "$CHECKOUT" && command go "$@"); }
`

func follow(t *testing.T, script string) (output string, err error) {
	needBash(t)
	return runScript(t.Context(), t.TempDir(), t.TempDir(), isolation(t), script)
}

func needBash(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skipf("the pages need bash: %v", err)
	}
}

// runScript runs bash in dir, by way of the command in prefix if there is one. Programs are installed in bin.
func runScript(ctx context.Context, dir, bin string, prefix []string, script string) (output string, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	line := append(prefix, "bash", "-c", preamble+script)
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "CHECKOUT="+must.Get(filepath.Abs("..")), "GOBIN="+bin, "TOMBOLA_HOME="+filepath.Join(dir, ".tombola"),
		"PATH="+strings.Join([]string{bin, filepath.Dir(program), os.Getenv("PATH")}, ":"))
	var log logtest.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	// Peers that a page leaves running are in the shell's process group, and end with it.
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	if err := cmd.Start(); err != nil {
		return "", err
	}
	err = cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // It fails if none is left.
	if cmd.ProcessState.Success() {
		err = nil
	}
	return log.String(), err
}

// isolation gives the pages their fixed ports: in a network namespace where the
// system allows one, and otherwise only if nothing else is using them.
func isolation(t *testing.T) []string {
	prefix := []string{"unshare", "--net", "sh", "-c", `ip link set lo up && exec "$@"`, "sh"}
	if os.Getuid() != 0 {
		prefix = append([]string{"unshare", "--map-root-user"}, prefix[1:]...)
	}
	if exec.Command(prefix[0], append(prefix[1:], "true")...).Run() == nil {
		return prefix
	}
	for port := 7600; port < 7630; port++ {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			t.Skipf("the pages use the ports from 7600, and there is no network namespace to give them: %v", err)
		}
		_ = listener.Close()
	}
	return nil
}
