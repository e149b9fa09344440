package main

import (
	"crypto/ed25519"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/keys"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use: "keygen KEYFILE", Short: "Make a key, and print its account's address", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			secret := keys.Generate()
			if err := keys.Save(args[0], secret); err != nil {
				return err
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), bank.AddressOf(accountKey(secret)))
			return err
		},
	}
}

func accountKey(secret keys.Secret) ed25519.PrivateKey {
	seed := secret.Derive("ledger account")
	return ed25519.NewKeyFromSeed(seed[:])
}
