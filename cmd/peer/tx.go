package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

func txCommand() *cobra.Command {
	var (
		file, key string
		again     bool
		timeout   = time.Minute
	)
	cmd := &cobra.Command{
		Use:   "tx KEY=VALUE",
		Short: "Submit a transaction to a chain, and wait for its block",
		Long: `Submit a transaction to a chain, and wait for its block.

The bytes go to the application as they are. Sending the same ones again is a retry, and
applies nothing twice. To repeat an action, or to try one that failed, give --again.
The exit status is 1 if the application gave the transaction a code other than 0.`,
		Example: `  peer tx --home net/node0 colour=blue
  peer tx --home net/node0 --again colour=blue
  peer tx --home net/node0 --file transfer.bin --json`,
		Args: cobra.MaximumNArgs(1),
	}
	peer := targetFlags(cmd)
	cmd.Flags().StringVar(&file, "file", "", "read the transaction from this `file`, or from standard input for -")
	cmd.Flags().BoolVar(&again, "again", false, "submit the bytes as a new action, though they were applied before")
	cmd.Flags().StringVar(&key, "key", "", "like --again, but a retry with the same `text` is the same action")
	timeoutFlag(cmd, &timeout, "the `time` to wait for the block; with 0s, only until the peer has the transaction")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tx, err := readTx(args, file, cmd.InOrStdin())
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("key") && key == "" {
			return errors.New("--key is empty")
		}
		action := chain.Action{Tx: tx, Key: key}
		if again && key == "" {
			action = chain.Again(tx)
		}
		api, err := peer.client()
		if err != nil {
			return err
		}
		return peer.submit(cmd, api, action, timeout)
	}
	return cmd
}

// submit sends a transaction, and prints what came of it.
func (t *target) submit(cmd *cobra.Command, api *client.Client, a chain.Action, timeout time.Duration) error {
	receipt, err := api.SubmitAction(cmd.Context(), a, timeout)
	out := cmd.OutOrStdout()
	switch pending := timeout == 0 && errors.Is(err, client.ErrWaiting); {
	case pending && t.asJSON:
		return printJSON(out, client.Pending{Tx: receipt.Tx, Key: a.Key})
	case pending:
		_, err = fmt.Fprintf(out, "transaction %s is in the mempool\n", receipt.Tx)
		return failed(err)
	case a.Key != "" && (errors.Is(err, client.ErrWaiting) || errors.Is(err, client.ErrUnreachable) || errors.Is(err, client.ErrBusy)):
		return callError(fmt.Errorf("%w; to retry it, and apply it only once, give --key %s", err, shellWord(a.Key)))
	case err != nil:
		return callError(err)
	}
	return t.printReceipt(out, receipt)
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
