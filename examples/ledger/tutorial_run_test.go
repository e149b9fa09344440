//go:build unix

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/logtest"
)

// TestTutorialRuns runs the sh blocks in one shell and a new folder. A line that ends in
// "# prints TEXT" must succeed and print that, and one with "# fails with TEXT" must fail so.
func TestTutorialRuns(t *testing.T) {
	output, err := follow(t, tutorial())
	if err != nil || !strings.Contains(output, "next nonce") {
		t.Fatalf("%v\n%s", err, output)
	}
	t.Log(output)
}

func TestAWrongTutorialIsNoticed(t *testing.T) {
	for commands, works := range map[string]bool{
		"echo plum   # prints plum":                true,
		"echo plum   # prints pear":                false,
		"echo plum; false   # prints plum":         false,
		"echo plum >&2; false   # fails with plum": true,
		"echo plum >&2; false   # fails with pear": false,
		"echo plum   # fails with plum":            false,
		"false | cat\ntrue":                        false,
	} {
		if output, err := follow(t, "```sh\n"+commands+"\n```\n"); (err == nil) != works {
			t.Errorf("%q: %v\n%s", commands, err, output)
		}
	}
}

// The page assumes a checkout, to which the test must not write.
const preamble = `set -euo pipefail
trap 'echo "failed: $BASH_COMMAND"' ERR
go() { (cd "$CHECKOUT" && command go "$@"); }
`

var promise = regexp.MustCompile(`(?m)^(.*\S)\s+# (prints|fails with) (.+)$`)

func scriptOf(page string) (script string) {
	for _, b := range block.FindAllStringSubmatch(page, -1) {
		if b[2] == "sh" {
			script += b[3]
		}
	}
	return preamble + promise.ReplaceAllStringFunc(script, func(line string) string {
		parts := promise.FindStringSubmatch(line)
		return fmt.Sprintf("ended='prints'; { %s; } >printed 2>&1 || ended='fails with'; cat printed; test \"$ended\" = '%s'; grep -qF -- '%s' printed",
			parts[1], parts[2], strings.ReplaceAll(parts[3], "'", `'\''`))
	})
}

func follow(t *testing.T, page string) (output string, err error) {
	for _, program := range []string{"bash", "curl"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("the tutorial needs %s: %v", program, err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	line, bin := append(isolation(t), "bash", "-c", scriptOf(page)), t.TempDir()
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.Dir = t.TempDir()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TOMBOLA_") })
	cmd.Env = append(cmd.Env, "CHECKOUT="+must.Get(filepath.Abs("../..")), "GOBIN="+bin, "PATH="+bin+":"+os.Getenv("PATH"), "no_proxy=127.0.0.1")
	var log logtest.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	// What the page leaves running is in the shell's process group, and ends with it.
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	if err := cmd.Start(); err != nil {
		return "", err
	}
	err = cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it fails if none is left
	return log.String(), err
}

// isolation gives the page its fixed ports, which no other page has: in a network namespace
// where the system allows one, and otherwise only if they are free.
func isolation(t *testing.T) []string {
	prefix := []string{"unshare", "--net", "sh", "-c", `ip link set lo up && exec "$@"`, "sh"}
	if os.Getuid() != 0 {
		prefix = slices.Insert(prefix, 1, "--map-root-user")
	}
	if exec.Command(prefix[0], append(prefix[1:], "true")...).Run() == nil {
		return prefix
	}
	for _, port := range []int{7700, 7701, 7702, 7703, 7704, 7705, 7706, 7707, 7780} {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			t.Skipf("the tutorial needs its ports, and there is no network namespace to give them: %v", err)
		}
		_ = listener.Close()
	}
	return nil
}
