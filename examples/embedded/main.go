// Command embedded runs a chain of four validators whose application is a guest book.
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/multiformats/go-multiaddr"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/p2p"
)

// guestBook keeps its state in memory. A node rebuilds that from the blocks at each start.
type guestBook struct {
	chain.Base
	text []byte
}

func (g *guestBook) Apply(_ context.Context, block *chain.Block) (chain.Outcome, error) {
	for _, tx := range block.Txs {
		g.text = fmt.Appendf(g.text, "%s was here\n", tx)
	}
	hash := sha256.Sum256(g.text)
	return chain.Outcome{Hash: hash[:]}, nil
}

func (g *guestBook) Query(context.Context, chain.Query) (chain.Answer, error) {
	return chain.Answer{Value: bytes.Clone(g.text)}, nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "guestbook")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	secrets := []keys.Secret{keys.Generate(), keys.Generate(), keys.Generate(), keys.Generate()}
	g, err := genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, secrets...)})
	if err != nil {
		return err
	}

	var nodes []*node.Node
	network := p2p.Config{Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}}
	for i, secret := range secrets {
		n, err := node.Start(ctx, node.Config{
			Genesis: g, Key: secret, App: new(guestBook), Network: network, DataDir: filepath.Join(dir, fmt.Sprint(i)),
		})
		if err != nil {
			return err
		}
		defer func() { _ = n.Close() }()
		nodes, network.Bootstrap = append(nodes, n), n.Addrs()
	}
	for i, guest := range []string{"Ada", "Grace"} {
		if _, err := nodes[i].Submit(ctx, []byte(guest)); err != nil {
			return err
		}
	}
	answer, err := nodes[1].Query(ctx, chain.Query{})
	fmt.Printf("%s", answer.Value)
	return err
}
