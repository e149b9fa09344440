package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
)

func balanceCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "balance ADDRESS", Short: "Print an account, checked against the validators' signatures", Args: cobra.ExactArgs(1)}
	target := targetFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		address, err := bank.ParseAddress(args[0])
		if err != nil {
			return err
		}
		peer, g, err := target.open()
		if err != nil {
			return err
		}
		account, err := provedAccount(cmd.Context(), peer, g, address)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "balance %d, next nonce %d\n", account.Balance, account.Nonce)
		}
		return err
	}
	return cmd
}

// provedAccount believes only what the validators have signed.
func provedAccount(ctx context.Context, peer *client.Client, g *genesis.Genesis, address bank.Address) (bank.Account, error) {
	verified, err := peer.Verified(g, client.VerifyOptions{})
	if err != nil {
		return bank.Account{}, err
	}
	answer, err := verified.Query(ctx, chain.Query{Data: address.Key(), Linearizable: true})
	if err != nil && !errors.Is(err, client.ErrNotFound) { // an absence is proved too
		return bank.Account{}, err
	}
	return bank.DecodeAccount(answer.Value)
}
