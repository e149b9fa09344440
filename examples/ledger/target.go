package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A target is the network that a command is for, and the peer that it asks.
type target struct{ genesisFile, api string }

func targetFlags(cmd *cobra.Command) *target {
	t := new(target)
	cmd.Flags().StringVar(&t.genesisFile, "genesis", cmp.Or(os.Getenv("LEDGER_GENESIS"), "genesis.json"), "the network's genesis `file`, or $LEDGER_GENESIS")
	cmd.Flags().StringVar(&t.api, "api", cmp.Or(os.Getenv("LEDGER_API"), "http://127.0.0.1:7601"), "the `URL` of a peer's API, or $LEDGER_API")
	return t
}

// open takes the genesis from a file, as a peer that lies could make one up.
func (t *target) open() (*client.Client, *genesis.Genesis, error) {
	g, err := genesis.Load(t.genesisFile)
	if err != nil {
		return nil, nil, fmt.Errorf("--genesis: %w", err)
	}
	peer, err := client.New(t.api, os.Getenv("TOMBOLA_API_TOKEN"))
	return peer, g, err
}
