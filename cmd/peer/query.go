package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
)

func queryCommand() *cobra.Command {
	var (
		q          chain.Query
		isHex, raw bool
	)
	cmd := &cobra.Command{
		Use:   "query KEY",
		Short: "Print a value from the state of a chain's application",
		Long: `Print a value from the state of a chain's application.

A value that is not plain text on one line is printed in quotes, with escapes; --raw
gives its exact bytes. The exit status is 1 if the application has no such value.`,
		Example: `  peer query --home net/node1 colour
  peer query --home net/node1 --path /store/bank/key --hex 0214aa --raw > value.bin`,
		Args: cobra.MaximumNArgs(1),
	}
	peer := targetFlags(cmd)
	cmd.Flags().StringVar(&q.Path, "path", "", "the `path` of the query, for an application that has several")
	cmd.Flags().Uint64Var((*uint64)(&q.Height), "height", 0, "ask about the state at this `height`, if the application keeps it")
	cmd.Flags().BoolVar(&isHex, "hex", false, "KEY is in hexadecimal")
	cmd.Flags().BoolVar(&raw, "raw", false, "print the value's exact bytes, with no newline")
	cmd.MarkFlagsMutuallyExclusive("raw", "json")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 && q.Path == "" {
			return errors.New("give the KEY to look up")
		}
		q.Data = []byte(strings.Join(args, ""))
		if isHex {
			var err error
			if q.Data, err = hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(string(q.Data)), "0x")); err != nil {
				return errors.New("with --hex, KEY must be pairs of hexadecimal digits")
			}
		}
		client, err := peer.client()
		if err != nil {
			return err
		}
		answer, err := client.Query(cmd.Context(), q)
		switch {
		case err != nil:
			return callError(err)
		case peer.asJSON:
			return printJSON(cmd.OutOrStdout(), answer)
		case raw:
			_, err = cmd.OutOrStdout().Write(answer.Value)
		default:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), printable(string(answer.Value)))
		}
		return failed(err)
	}
	return cmd
}
