package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/keys"
)

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "send KEYFILE ADDRESS AMOUNT", Short: "Pay an account, and wait for the block", Args: cobra.ExactArgs(3)}
	target := targetFlags(cmd)
	nonceText := cmd.Flags().String("nonce", "", "the transfer's `number` (default the account's next)")
	onlyPrint := cmd.Flags().Bool("print", false, "print the signed transfer, and do not send it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		secret, keyErr := keys.Load(args[0])
		to, toErr := bank.ParseAddress(args[1])
		amount, amountErr := bank.ParseAmount(args[2])
		peer, g, err := target.open()
		if err := cmp.Or(keyErr, toErr, amountErr, err); err != nil {
			return err
		}
		key := accountKey(secret)
		var from bank.Account
		if cmd.Flags().Changed("nonce") {
			from.Nonce, err = bank.ParseNonce(*nonceText)
		} else {
			from, err = provedAccount(cmd.Context(), peer, g, bank.AddressOf(key))
		}
		if err != nil {
			return err
		}
		tx := bank.Sign(key, g.ID(), to, amount, from.Nonce)
		if *onlyPrint {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", tx)
			return err
		}
		receipt, err := submit(cmd.Context(), peer, tx, from.Nonce)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "sent %d with nonce %d, in block %d\n", amount, from.Nonce, receipt.Height)
		}
		return err
	}
	return cmd
}

// submit always makes a new action, as the same bytes may have failed before. The nonce is what
// keeps a transfer from being paid twice.
func submit(ctx context.Context, peer *client.Client, tx []byte, nonce bank.Nonce) (client.Receipt, error) {
	receipt, err := peer.SubmitAction(ctx, chain.Again(tx), time.Minute)
	switch {
	case errors.Is(err, client.ErrRefused), errors.Is(err, client.ErrDenied):
		return receipt, err
	case err != nil:
		return receipt, fmt.Errorf("%w; it may yet be paid, so try again only with --nonce %d", err, nonce)
	case receipt.Code != 0:
		return receipt, fmt.Errorf("the transfer failed with code %d: %q", receipt.Code, receipt.Log)
	}
	return receipt, nil
}
