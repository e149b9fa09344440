package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

func txCommand() *cobra.Command {
	var (
		file    string
		timeout = time.Minute
	)
	cmd := &cobra.Command{
		Use:   "tx KEY=VALUE",
		Short: "Submit a transaction to a chain, and wait for its block",
		Long: `Submit a transaction to a chain, and wait for its block.

The bytes go to the application as they are. The same bytes are applied only once, ever.
The exit status is 1 if the application gave the transaction a code other than 0.`,
		Example: `  peer tx --home net/node0 colour=blue
  peer tx --home net/node0 --file transfer.bin --json`,
		Args: cobra.MaximumNArgs(1),
	}
	peer := targetFlags(cmd)
	cmd.Flags().StringVar(&file, "file", "", "read the transaction from this `file`, or from standard input for -")
	timeoutFlag(cmd, &timeout, "the `time` to wait for the block; with 0s, only until the peer has the transaction")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tx, err := readTx(args, file, cmd.InOrStdin())
		if err != nil {
			return err
		}
		api, err := peer.client()
		if err != nil {
			return err
		}
		return peer.submit(cmd, api, tx, timeout)
	}
	return cmd
}

// submit sends a transaction, and prints what came of it.
func (t *target) submit(cmd *cobra.Command, api *client.Client, tx []byte, timeout time.Duration) error {
	receipt, err := api.Submit(cmd.Context(), tx, timeout)
	out := cmd.OutOrStdout()
	switch pending := timeout == 0 && errors.Is(err, client.ErrWaiting); {
	case pending && t.asJSON:
		return printJSON(out, client.Pending{Tx: receipt.Tx})
	case pending:
		_, err = fmt.Fprintf(out, "transaction %s is in the mempool\n", receipt.Tx)
	case err != nil:
		return callError(err)
	case t.asJSON:
		err = printJSON(out, receipt)
	default:
		_, err = fmt.Fprintf(out, "height  %d\nhash    %s\ntx      %s\ncode    %d\n", receipt.Height, receipt.Hash, receipt.Tx, receipt.Code)
	}
	if err == nil && receipt.Code != 0 {
		err = fmt.Errorf("the transaction is in block %d, and failed with code %d: %s", receipt.Height, receipt.Code, printable(receipt.Log))
	}
	return failed(err)
}

func readTx(args []string, file string, stdin io.Reader) ([]byte, error) {
	if (len(args) == 1) == (file != "") {
		return nil, errors.New("give one transaction, as KEY=VALUE or with --file")
	}
	if file == "" {
		return []byte(args[0]), nil
	}
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return nil, err
		}
		defer func() { _ = f.Close() }()
		stdin = f
	}
	tx, err := io.ReadAll(io.LimitReader(stdin, consensus.MaxBlockSize+1))
	if len(tx) > consensus.MaxBlockSize {
		return nil, fmt.Errorf("the transaction is too large: no chain takes over %d bytes", consensus.MaxBlockSize)
	}
	return tx, err
}
