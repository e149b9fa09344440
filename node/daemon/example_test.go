package daemon_test

import (
	"context"
	"fmt"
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

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// This takes a home folder's settings, changes one in code, and serves the API.
func ExampleServe() {
	dir := must(os.MkdirTemp("", "daemon"))
	defer func() { _ = os.RemoveAll(dir) }()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	cfg := daemon.NodeConfig(must(home.Cluster(dir, home.ClusterOptions{Nodes: 1}))[0])
	cfg.App, cfg.Network.Listen = kv.New(), nil
	n := must(node.Start(ctx, cfg))
	defer func() { _ = n.Close() }()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = daemon.Serve(ctx, listener, n, daemon.APIOptions{}) }()

	response, err := http.Get("http://" + listener.Addr().String() + "/health")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	fmt.Printf("%s", must(io.ReadAll(response.Body)))
	// Output: {"alive":true}
}
