// Command simd is a small Cosmos SDK chain, with the SDK's own command line. Its start command
// runs Tombola, or CometBFT with --engine cometbft.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/cosmos/cosmos-sdk/types/module"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	"github.com/spf13/cobra"

	cmtcfg "github.com/cometbft/cometbft/config"

	"github.com/tombola-bft/tombola/abci/cosmos"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/simapp"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	clientCtx, modules, err := simapp.Client()
	if err != nil {
		return err
	}
	user, _ := os.UserHomeDir() // without one, the home is in the working folder
	home := filepath.Join(user, ".simd")
	root := &cobra.Command{
		Use: "simd", Short: "A Cosmos SDK chain on Tombola", SilenceErrors: true, SilenceUsage: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			return readHome(cmd, clientCtx.WithHomeDir(home).WithInput(os.Stdin).WithViper(""))
		},
	}
	root.SetOut(os.Stdout)
	root.AddCommand(genutilcli.InitCmd(modules, home), genutilcli.Commands(clientCtx.TxConfig, modules, home),
		keys.Commands(), server.StatusCommand(), queryCommand(), txCommand(modules))

	server.AddCommandsWithStartCmdOptions(root, home, newApp, simapp.Export, server.StartCmdOptions{
		StartCommandHandler: start, AddFlags: addStartFlags,
	})
	cosmos.ReplaceRollback(root, newApp)
	return servercmd.Execute(root, "SIMD", home)
}

func readHome(cmd *cobra.Command, clientCtx client.Context) error {
	clientCtx, err := client.ReadPersistentCommandFlags(clientCtx.WithCmdContext(cmd.Context()), cmd.Flags())
	if err != nil {
		return err
	}
	if clientCtx, err = config.ReadFromClientConfig(clientCtx); err != nil {
		return err
	}
	if err := client.SetCmdClientContextHandler(clientCtx, cmd); err != nil {
		return err
	}
	settings := serverconfig.DefaultConfig()
	settings.MinGasPrices = "0stake"
	return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate, settings, cmtcfg.DefaultConfig())
}

func queryCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "query", Aliases: []string{"q"}, Short: "Find blocks and transactions", RunE: client.ValidateCmd}
	cmd.AddCommand(authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd(), rpc.WaitTxCmd(), rpc.ValidatorCommand(),
		server.QueryBlockCmd(), server.QueryBlocksCmd(), server.QueryBlockResultsCmd())
	return cmd
}

func txCommand(modules module.BasicManager) *cobra.Command {
	cmd := &cobra.Command{Use: "tx", Short: "Sign and send transactions", RunE: client.ValidateCmd}
	cmd.AddCommand(authcli.GetSignCommand(), authcli.GetBroadcastCommand(), authcli.GetEncodeCommand(), authcli.GetDecodeCommand(),
		authcli.GetSimulateCmd())
	modules.AddTxCommands(cmd)
	return cmd
}
