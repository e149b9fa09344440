package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

// shownTxBytes is how much of each transaction the text form shows.
const shownTxBytes = 100

func blockCommand() *cobra.Command {
	var proof bool
	cmd := &cobra.Command{
		Use:   "block [HEIGHT]",
		Short: "Show a block of a chain, or its finality proof",
		Long: `Show a block of a chain, or its finality proof.

HEIGHT counts from 1, and is the latest by default. In JSON, transactions are in base64.`,
		Example: `  peer block --home net/node0 12
  peer block --home net/node0 latest --proof > proof.json`,
		Args: cobra.MaximumNArgs(1),
	}
	peer := targetFlags(cmd)
	cmd.Flags().BoolVar(&proof, "proof", false, "print the block's finality proof, which peer verify reads")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		height, err := parseHeight(strings.Join(args, ""))
		if err != nil {
			return err
		}
		api, err := peer.client()
		if err != nil {
			return err
		}
		if proof {
			p, err := api.Proof(cmd.Context(), height)
			if err != nil {
				return callError(err)
			}
			return printJSON(cmd.OutOrStdout(), p)
		}
		block, err := api.Block(cmd.Context(), height)
		if err != nil {
			return callError(err)
		}
		if peer.asJSON {
			return printJSON(cmd.OutOrStdout(), block)
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), describeBlock(block))
		return failed(err)
	}
	return cmd
}

// parseHeight gives 0 for the latest.
func parseHeight(text string) (consensus.Instance, error) {
	if text = strings.TrimSpace(text); text == "" || strings.EqualFold(text, "latest") {
		return 0, nil
	}
	height, err := parseSequence(text, "a height: write a whole number, or latest")
	if err == nil && height == 0 {
		err = errors.New("heights count from 1")
	}
	return height, err
}

func describeBlock(block client.Block) string {
	var b strings.Builder
	fmt.Fprintf(&b, "height  %d\nhash    %s\ntime    %s\nauthor  validator %d\ntxs     %d\n",
		block.Height, block.Hash, block.Time.Format(time.RFC3339Nano), block.Author, len(block.Txs))
	for _, tx := range block.Txs {
		if len(tx) > shownTxBytes {
			fmt.Fprintf(&b, "  %s... (%d bytes)\n", printable(string(tx[:shownTxBytes])), len(tx))
		} else {
			fmt.Fprintf(&b, "  %s\n", printable(string(tx)))
		}
	}
	return b.String()
}
