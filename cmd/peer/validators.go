package main

import (
	"cmp"
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/cmd/peer/internal/words"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/node"
)

func validatorsCommand() *cobra.Command {
	var height consensus.Instance
	cmd := &cobra.Command{
		Use:   "validators",
		Short: "Show who votes, and who is absent",
		Long: `Show who votes, and who is absent.

A validator is absent if the peer has stopped getting its tickets. The heights are the last
at which the peer saw it sign and author a block.`,
		Example: `  peer validators --home net/node0
  peer validators --home net/node0 --height 100 --json`,
		Args: cobra.NoArgs,
	}
	peer := targetFlags(cmd)
	addFlag(cmd, "height", "list those of this `height` (default the one being decided)", &parsedFlag[consensus.Instance]{&height, parseHeight, ""})
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		api, err := peer.client()
		if err != nil {
			return err
		}
		page, err := api.Validators(cmd.Context(), height)
		if err != nil {
			return callError(err)
		}
		if peer.asJSON {
			return printJSON(cmd.OutOrStdout(), page)
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "NAME\tKEY\tSTAKE\tLAST SIGNED\tLAST AUTHORED\tSTATE")
		for _, v := range page.Validators {
			state := "present"
			if v.Absent {
				state = "absent"
			} else if v.LastSigned.Time.IsZero() {
				state = "not yet seen"
			}
			fmt.Fprintf(table, "%s\t%.16s\t%s\t%s\t%s\t%s\n", printable(cmp.Or(v.Name, "-")), v.Key.String(), words.Commas(v.Stake),
				describeSighting(v.LastSigned), describeSighting(v.LastAuthored), state)
		}
		return failed(table.Flush())
	}
	return cmd
}

func describeSighting(s node.Sighting) string {
	if s.Time.IsZero() {
		return "-"
	}
	return fmt.Sprintf("%d (%s ago)", s.Height, max(time.Since(s.Time), 0).Round(time.Second))
}
