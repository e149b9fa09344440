package home_test

import (
	"fmt"
	"log"
	"os"

	"github.com/tombola-bft/tombola/node/home"
)

func Example() {
	out, err := os.MkdirTemp("", "network")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(out) //nolint:errcheck // It is temporary.

	made, err := home.Cluster(out, home.ClusterOptions{Nodes: 4})
	if err != nil {
		log.Fatal(err)
	}
	h, err := home.Load(made[1].Dir, home.Override{Key: "log.level", Value: "debug"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(h.Genesis.Protocol(), h.Config.P2P.Listen, h.Config.API.URL(), h.Config.Log.Level)
	// Output: chain [/ip4/127.0.0.1/tcp/7602] http://127.0.0.1:7603 DEBUG
}
