// Package simdtest sets up a network of simd on loopback with the SDK's own commands, and runs
// its nodes as processes, under either engine.
package simdtest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"golang.org/x/sync/errgroup"

	"github.com/tombola-bft/tombola/abci/cosmos/internal/simapp"
)

const (
	// ChainID is that of every network.
	ChainID = "simd-1"
	// Key names the account in each node's keyring.
	Key = "operator"
	// Funds is what each account has at first.
	Funds = 1_000_000_000_000
	// Bond is what each validator stakes of that.
	Bond = 100_000_000
)

// A Program is the path of simd.
type Program string

// Build compiles simd into a folder. The working folder must be in this module.
func Build(ctx context.Context, dir string) (Program, error) {
	path := filepath.Join(dir, "simd")
	// Without symbols it links in much less time.
	out, err := exec.CommandContext(ctx, "go", "build", "-ldflags", "-s -w", "-o", path, "github.com/tombola-bft/tombola/abci/cosmos/simd").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building simd: %w\n%s", err, out)
	}
	return Program(path), nil
}

// Options describe a network. Only Validators is required.
type Options struct {
	// Followers come after the validators, and have funds and keys but no stake.
	Validators, Followers int
	// Accounts get [Funds] too.
	Accounts []sdk.AccAddress
	// Genesis is JSON that is merged into genesis.json.
	Genesis string
	// Rules is the text of tombola-rules.json.
	Rules string
}

// A Network is a set of homes, in which each node has the others as its persistent peers.
type Network struct {
	Nodes []*Node
	// Client has the application's codecs and the chain id.
	Client client.Context
}

// New makes the homes in a folder, and starts nothing.
func New(ctx context.Context, program Program, dir string, o Options) (*Network, error) {
	clientCtx, _, err := simapp.Client()
	if err != nil {
		return nil, err
	}
	n := &Network{Client: clientCtx.WithChainID(ChainID)}
	for i := range o.Validators + o.Followers {
		node, err := newNode(program, filepath.Join(dir, fmt.Sprint("node", i)))
		if err != nil {
			return nil, err
		}
		n.Nodes = append(n.Nodes, node)
	}
	if err := each(n.Nodes, func(node *Node) error { return node.initialise(ctx) }); err != nil {
		return nil, err
	}
	if err := n.makeGenesis(ctx, dir, o); err != nil {
		return nil, err
	}
	return n, each(n.Nodes, func(node *Node) error {
		var others []string
		for _, other := range n.Nodes {
			if other != node {
				others = append(others, other.ID+"@"+other.P2P)
			}
		}
		if o.Rules != "" {
			if err := os.WriteFile(node.Config("tombola-rules.json"), []byte(o.Rules), 0o644); err != nil {
				return err
			}
		}
		return node.Configure("config.toml", fmt.Sprintf("p2p.persistent_peers = %q", strings.Join(others, ",")))
	})
}

func (n *Network) makeGenesis(ctx context.Context, dir string, o Options) error {
	type account struct {
		Address string    `json:"address"`
		Coins   sdk.Coins `json:"coins"`
	}
	var accounts []account
	for _, node := range n.Nodes {
		accounts = append(accounts, account{node.Account.String(), Stake(Funds)})
	}
	for _, address := range o.Accounts {
		accounts = append(accounts, account{address.String(), Stake(Funds)})
	}
	list, err := json.Marshal(accounts)
	first, listFile, gentxs := n.Nodes[0], filepath.Join(dir, "accounts.json"), filepath.Join(dir, "gentxs")
	if err := errors.Join(err, os.WriteFile(listFile, list, 0o644), os.Mkdir(gentxs, 0o755)); err != nil {
		return err
	}
	if _, err := first.Run(ctx, "genesis", "bulk-add-genesis-account", listFile); err != nil {
		return err
	}
	if o.Genesis != "" {
		if err := first.AmendGenesis(o.Genesis); err != nil {
			return err
		}
	}
	if err := n.ShareGenesis(first.Config("genesis.json")); err != nil {
		return err
	}
	if err := each(n.Nodes[:o.Validators], func(node *Node) error {
		host, port, _ := strings.Cut(node.P2P, ":")
		_, err := node.Run(ctx, "genesis", "gentx", Key, Stake(Bond).String(), "--ip", host, "--p2p-port", port,
			"--output-document", filepath.Join(gentxs, node.Name()+".json"))
		return err
	}); err != nil {
		return err
	}
	if _, err := first.Run(ctx, "genesis", "collect-gentxs", "--gentx-dir", gentxs); err != nil {
		return err
	}
	return n.ShareGenesis(first.Config("genesis.json"))
}

// Stake is that many of the chain's coins.
func Stake(amount int64) sdk.Coins {
	return sdk.NewCoins(sdk.NewInt64Coin(sdk.DefaultBondDenom, amount))
}

// ShareGenesis makes a file every node's genesis.
func (n *Network) ShareGenesis(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return each(n.Nodes, func(node *Node) error { return os.WriteFile(node.Config("genesis.json"), text, 0o644) })
}

// Start starts every node with the same flags, such as "--engine", "cometbft".
func (n *Network) Start(flags ...string) error {
	return each(n.Nodes, func(node *Node) error { return node.Start(flags...) })
}

// Stop stops the nodes that run, as [Node.Stop] does.
func (n *Network) Stop() error { return each(n.Nodes, (*Node).Stop) }

func each(nodes []*Node, do func(*Node) error) error {
	var all errgroup.Group
	for _, node := range nodes {
		all.Go(func() error { return do(node) })
	}
	return all.Wait()
}
