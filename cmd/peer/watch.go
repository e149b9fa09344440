package main

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
)

// watchPatience is how long watch waits for a peer that has gone, as for a restart.
const watchPatience = 10 * time.Minute

func watchCommand() *cobra.Command {
	var filter client.Filter
	var count uint
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print blocks, receipts or decisions as they come",
		Long: `Print blocks, receipts or decisions as they come, one on each line, until interrupted.

If a chain's peer restarts, it goes on where it was. With --json each line is one object.`,
		Example: `  peer watch --home net/node0
  peer watch --home net/node0 --from 1 --count 10 --json
  peer watch --home net/node0 --match transfer.to=7f3a`,
		Args: cobra.NoArgs,
	}
	peer := targetFlags(cmd)
	addFlag(cmd, "from", "begin at this `height` (default the next)", &parsedFlag[consensus.Instance]{&filter.From, parseHeight, ""})
	cmd.Flags().BoolVar(&filter.Receipts, "txs", false, "print each transaction's receipt too")
	cmd.Flags().StringArrayVar(&filter.Match, "match", nil, "print only receipts, with an event that meets this `condition`: TYPE or TYPE.KEY=VALUE")
	cmd.Flags().UintVar(&count, "count", 0, "stop after this `number` of lines")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		api, err := peer.client()
		if err != nil {
			return err
		}
		if _, err := api.Status(cmd.Context()); err != nil {
			return callError(err)
		}
		filter.NoBlocks = len(filter.Match) > 0
		for update, err := range api.With(client.Options{RetryFor: watchPatience}).Subscribe(cmd.Context(), filter) {
			if cmd.Context().Err() != nil {
				break
			} else if err != nil {
				return callError(err)
			}
			if err := printUpdate(cmd.OutOrStdout(), update, peer.asJSON); err != nil || count == 1 {
				return failed(err)
			}
			count -= min(count, 1)
		}
		return nil
	}
	return cmd
}

func printUpdate(out io.Writer, u client.Update, asJSON bool) (err error) {
	switch b, r := u.Block, u.Receipt; {
	case asJSON && b != nil:
		return json.NewEncoder(out).Encode(b)
	case asJSON:
		return json.NewEncoder(out).Encode(r)
	case b != nil && b.Value != nil:
		_, err = fmt.Fprintf(out, "instance %d  decided %d  in iteration %d\n", b.Height, *b.Value, b.Iteration)
	case b != nil:
		_, err = fmt.Fprintf(out, "block %d  %.16s  %s  %s\n", b.Height, b.Hash.String(), b.Time.Format(time.RFC3339), words.Counted(b.Txs, "transaction"))
	default:
		line := fmt.Sprintf("tx %s  block %d  code %d", r.Tx, r.Height, r.Code)
		for _, e := range r.Events {
			line += "  " + describeEvent(e)
		}
		_, err = fmt.Fprintln(out, line)
	}
	return err
}
