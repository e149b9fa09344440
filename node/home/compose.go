package home

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/tombola-bft/tombola/internal/durable"
)

const (
	composeFile = "compose.yaml"
	// imageUser is the user of deploy/Dockerfile.
	imageUser = 65532
)

var imageSyntax = regexp.MustCompile(`^\w[\w./:@-]{0,255}$`)

func (o ClusterOptions) writeCompose(out string, folders []folder) error {
	// A container must own its keys in order to read them, and must not be root.
	uid, gid := os.Getuid(), os.Getgid()
	if uid == 0 {
		for _, f := range folders {
			if err := giveAway(string(f.dir)); err != nil {
				return err
			}
		}
	}
	if uid <= 0 {
		uid, gid = imageUser, imageUser
	}
	return durable.Create(filepath.Join(out, composeFile), o.compose(uid, gid), 0o644)
}

func giveAway(dir string) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, imageUser, imageUser)
	})
}

func (o ClusterOptions) compose(uid, gid int) []byte {
	b := fmt.Appendf(nil, `# Start the network with: docker compose up -d
# Each peer's API is published on this machine's loopback alone.

x-peer: &peer
  image: %q
  # The image is built from deploy/Dockerfile. One of that name in a registry is not ours.
  pull_policy: never
  user: "%d:%d"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
`, o.ComposeImage, uid, gid)
	for i := range o.Nodes + o.Observers {
		b = fmt.Appendf(b, `  %[1]s:
    <<: *peer
    volumes: ["./%[1]s:/tombola"]
    ports: ["127.0.0.1:%[2]d:%[2]d"]
`, nodeName(i), o.BasePort+2*i+1)
	}
	return b
}
