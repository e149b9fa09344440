// Command peer runs Tombola: one peer of a network, a whole testnet, or the simulator.
package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal must end a shutdown that hangs.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// run executes one command line and returns its exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:   "peer",
		Short: "Byzantine agreement in which only the winners of a private lottery speak",
		Example: `  peer testnet
  peer params --protocol psync --nodes 1000000 --corrupt 0.2`,
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, command := range []func() *cobra.Command{
		// On one machine.
		testnetCommand,
		paramsCommand,
		simCommand,

		// Setting a network up.
		initCommand,
		genesisCommand,
		clusterCommand,
		resetJournalCommand,
		verifyCommand,

		// Running and using a peer.
		startCommand,
		signerCommand,
		statusCommand,
		validatorsCommand,
		configCommand,
		watchCommand,
		agreeCommand,

		// Using a chain.
		txCommand,
		receiptCommand,
		queryCommand,
		blockCommand,
		adminCommand,

		// Upgrades and rescue.
		exportCommand,
		adoptCommand,
		rollbackCommand,
		backupCommand,
		restoreCommand,
		resetCommand,

		// About the program.
		versionCommand,
	} {
		root.AddCommand(command())
	}
	root.SetFlagErrorFunc(explainFlagError)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	return report(stderr, root.ExecuteContext(ctx))
}
