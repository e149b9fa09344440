package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/consensus"
)

func receiptCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "receipt HASH",
		Short: "Show what became of a transaction",
		Long: `Show what became of a transaction.

HASH is the one that peer tx printed. The exit status is 0 if it succeeded in a block, and
1 if it failed there, is waiting, was dropped, or is unknown to the peer.`,
		Example: `  peer receipt --home net/node0 "$(printf colour=blue | sha256sum | cut -c -64)"
  peer receipt --home net/node0 --timeout 30s --json 5e1f...`,
	}
	peer := targetFlags(cmd)
	timeoutFlag(cmd, &timeout, "the `time` to wait for its block")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New("give the HASH of one transaction")
		}
		var hash consensus.Hash
		if err := hash.UnmarshalText([]byte(strings.TrimPrefix(strings.TrimSpace(args[0]), "0x"))); err != nil {
			return err
		}
		api, err := peer.client()
		if err != nil {
			return err
		}
		receipt, err := api.AwaitReceipt(cmd.Context(), hash, timeout)
		if none, ok := errors.AsType[*client.Error](err); ok && none.State != "" && peer.asJSON {
			return cmp.Or(printJSON(cmd.OutOrStdout(), none), callError(err))
		} else if err != nil {
			return callError(err)
		}
		return peer.printReceipt(cmd.OutOrStdout(), receipt)
	}
	return cmd
}

// printReceipt fails if the transaction did.
func (t *target) printReceipt(out io.Writer, r client.Receipt) (err error) {
	if t.asJSON {
		err = printJSON(out, r)
	} else {
		_, err = io.WriteString(out, describeReceipt(r))
	}
	if err == nil && r.Code != 0 {
		err = fmt.Errorf("the transaction is in block %d, and failed with code %d: %s", r.Height, r.Code, printable(r.Log))
	}
	return failed(err)
}

func describeReceipt(r client.Receipt) string {
	text := fmt.Sprintf("height  %d\nhash    %s\ntx      %s\ncode    %d\n", r.Height, r.Hash, r.Tx, r.Code)
	if r.Log != "" {
		text += "log     " + printable(r.Log) + "\n"
	}
	if len(r.Data) > 0 {
		text += "data    " + printable(string(r.Data)) + "\n"
	}
	for _, e := range r.Events {
		text += "event   " + describeEvent(e) + "\n"
	}
	return text
}

func describeEvent(e chain.Event) string {
	parts := []string{printable(e.Type)}
	for _, a := range e.Attributes {
		parts = append(parts, printable(a.Key)+"="+printable(a.Value))
	}
	return strings.Join(parts, " ")
}
