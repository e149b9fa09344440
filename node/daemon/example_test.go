package daemon_test

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

// This takes a home folder's settings, changes one in code, and serves the API.
func ExampleServe() {
	dir, err := os.MkdirTemp("", "daemon")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	homes, err := home.Cluster(dir, home.ClusterOptions{Nodes: 1})
	if err != nil {
		log.Fatal(err)
	}
	cfg := daemon.NodeConfig(homes[0])
	cfg.App, cfg.Network.Listen = kv.New(), nil
	n, err := node.Start(ctx, cfg)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = n.Close() }()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = daemon.Serve(ctx, listener, n, daemon.APIOptions{}) }()

	response, err := http.Get("http://" + listener.Addr().String() + "/health")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	_, _ = io.Copy(os.Stdout, response.Body)
	// Output: {"alive":true}
}
