//go:build docker

package docker

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

func TestComposeRunsAChain(t *testing.T) {
	t.Parallel()
	compose := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		if compose = []string{"docker-compose"}; exec.Command("docker-compose", "version").Run() != nil {
			t.Skip("neither docker compose nor docker-compose is installed")
		}
	}
	out := t.TempDir()
	run(t, program, "cluster", "--nodes", "4", "--out", out, "--compose", "--image", image)
	// An internal network publishes no port, so the run cannot clash with another.
	internal := filepath.Join(out, "internal.yaml")
	check(t, os.WriteFile(internal, []byte("networks: {default: {internal: true}}\n"), 0o600))
	command := func(ctx context.Context, args ...string) (string, error) {
		args = slices.Concat(compose[1:], []string{"-p", image, "-f", filepath.Join(out, "compose.yaml"), "-f", internal}, args)
		return output(exec.CommandContext(ctx, compose[0], args...))
	}
	t.Cleanup(func() {
		_, err := command(context.Background(), "down")
		check(t, err)
	})
	_, err := command(t.Context(), "up", "-d")
	check(t, err)

	eventually(t, "node0 does not start", func(ctx context.Context) error {
		_, err := command(ctx, "exec", "-T", "node0", "/peer", "status")
		return err
	})
	_, err = command(t.Context(), "exec", "-T", "node0", "/peer", "tx", "fruit=plum")
	check(t, err)
	eventually(t, "node3 does not see the transaction", func(ctx context.Context) error {
		value, err := command(ctx, "exec", "-T", "node3", "/peer", "query", "fruit")
		if err == nil && value != "plum" {
			err = fmt.Errorf("it has %q", value)
		}
		return err
	})
}
