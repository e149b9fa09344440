//go:build docker

package docker

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var (
	// image also prefixes the names of containers and networks, so runs can overlap.
	image = "tombola-e2e-" + strings.ToLower(rand.Text()[:8])
	// program is the same peer as in the image, for use on the host.
	program string
)

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	if _, err := output(exec.Command("docker", "info")); err != nil {
		return fmt.Errorf("these tests need a Docker daemon: %w", err)
	}
	dir, err := os.MkdirTemp("", image)
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // It is temporary.

	program = filepath.Join(dir, "peer")
	build := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, "../../cmd/peer")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if _, err := output(build); err != nil {
		return err
	}
	if _, err := output(exec.Command("docker", "build", "--tag", image, "--file", "../../deploy/Dockerfile", dir)); err != nil {
		return err
	}
	m.Run()
	_, err = output(exec.Command("docker", "rmi", image))
	return err
}

func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := output(exec.Command(name, args...))
	if err != nil {
		t.Fatal(err)
	}
	return out
}
