package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

func queryCommand() *cobra.Command {
	var (
		q                  chain.Query
		isHex, raw, verify bool
		genesisFile        string
	)
	cmd := &cobra.Command{
		Use:   "query KEY",
		Short: "Print a value from the state of a chain's application",
		Long: `Print a value from the state of a chain's application.

A value that is not plain text on one line is printed in quotes, with escapes; --raw
gives its exact bytes. The exit status is 1 if the application has no such value.

The peer answers from the state that it has, which may lag. With --linearizable it first
waits for a new block. With --verify the answer is checked against the validators'
signatures, from the genesis on, and so need not be believed.`,
		Example: `  peer query --home net/node1 colour
  peer query --api http://127.0.0.1:7603 --verify --genesis net/genesis.json colour
  peer query --home net/node1 --path /store/bank/key --hex 0214aa --raw > value.bin`,
		Args: cobra.MaximumNArgs(1),
	}
	peer := targetFlags(cmd)
	cmd.Flags().StringVar(&q.Path, "path", "", "the `path` of the query, for an application that has several")
	cmd.Flags().Uint64Var((*uint64)(&q.Height), "height", 0, "ask about the state at this `height`, if the application keeps it")
	cmd.Flags().BoolVar(&isHex, "hex", false, "KEY is in hexadecimal")
	cmd.Flags().BoolVar(&raw, "raw", false, "print the value's exact bytes, with no newline")
	cmd.Flags().BoolVar(&q.Linearizable, "linearizable", false, "see every transaction of which any peer has given a receipt")
	cmd.Flags().BoolVar(&q.Prove, "prove", false, "ask for the application's proof, which --json shows")
	cmd.Flags().BoolVar(&verify, "verify", false, "check the value, or its absence, by its Merkle proof")
	cmd.Flags().StringVar(&genesisFile, "genesis", "", "the genesis `file` for --verify (default that of --home)")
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
		ask, err := peer.reader(verify, genesisFile)
		if err != nil {
			return err
		}
		answer, err := ask.Query(cmd.Context(), q)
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

// A reader is a client that believes the peer, or one that does not.
type reader interface {
	Query(context.Context, chain.Query) (client.Answer, error)
}

func (t *target) reader(verify bool, genesisFile string) (reader, error) {
	api, err := t.client()
	switch {
	case !verify && genesisFile != "":
		return nil, errors.New("--genesis is for --verify")
	case err != nil || !verify:
		return api, err
	case genesisFile == "" && t.remote != nil:
		return nil, errors.New("with --api, --verify needs --genesis: the peer's own copy would prove nothing")
	}
	g, err := genesis.Load(cmp.Or(withoutTilde(genesisFile), t.dir.GenesisFile()))
	if err != nil {
		return nil, err
	}
	return api.Verified(g, client.VerifyOptions{})
}
