// Command agreement has four nodes agree once on a bit, and checks the proof offline.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

func main() {
	// One node in four may be corrupt, so a bit that only one holds cannot win.
	if err := agree([]consensus.Bit{1, 1, 0, 1}); err != nil {
		log.Fatal(err)
	}
}

func agree(inputs []consensus.Bit) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "agreement")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	var secrets []keys.Secret
	for range inputs {
		secrets = append(secrets, keys.Generate())
	}
	g, err := genesis.New(genesis.Options{Protocol: eligibility.PartialSync, Validators: genesis.ValidatorsOf(nil, secrets...)})
	if err != nil {
		return err
	}

	var group errgroup.Group
	decisions := make([]genesis.Decision, len(inputs))
	network := p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}
	for i, secret := range secrets {
		n, err := node.Start(ctx, node.Config{Genesis: g, Key: secret, Network: network, DataDir: filepath.Join(dir, fmt.Sprint(i))})
		if err != nil {
			return err
		}
		// A node that has decided stays up, since the others may still need it.
		defer func() { _ = n.Close() }()
		network.Bootstrap = n.Addrs()
		group.Go(func() (err error) {
			decisions[i], err = n.Agree(ctx, 1, inputs[i])
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for i, d := range decisions {
		if err := d.Verify(g); err != nil {
			return err
		}
		fmt.Printf("node %d had %d, and has proof that the decision is %d\n", i, inputs[i], d.Value)
	}
	return nil
}
