// Command ledger is a small currency: its daemon, its client and its wallet page.
// docs/applications/tutorial.md builds it step by step.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := command().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "ledger:", err)
		os.Exit(1)
	}
}

func command() *cobra.Command {
	root := &cobra.Command{Use: "ledger", Short: "A small currency on Tombola", SilenceUsage: true, SilenceErrors: true}
	root.AddCommand(startCommand(), keygenCommand(), sendCommand(), balanceCommand(), walletCommand(), exportCommand(), rollbackCommand())
	return root
}
