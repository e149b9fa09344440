// Package stock reaches the SDK's own handler of start, which it does not export.
package stock

import (
	"context"
	"strconv"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
)

// Start runs the application with CometBFT, or with no engine, as an unchanged program would.
func Start(svr *server.Context, clientCtx client.Context, newApp servertypes.AppCreator, inProcess bool, o server.StartCmdOptions) error {
	o.StartCommandHandler, o.AddFlags = nil, nil
	cmd := server.StartCmdWithOptions(newApp, svr.Config.RootDir, o)
	if err := cmd.Flags().Set("with-comet", strconv.FormatBool(inProcess)); err != nil {
		return err
	}
	// The command that called this handler has begun the profile.
	svr.Viper.Set("cpu-profile", "")
	ctx := context.WithValue(context.Background(), server.ServerContextKey, svr)
	cmd.SetContext(context.WithValue(ctx, client.ClientContextKey, &clientCtx))
	return cmd.RunE(cmd, nil)
}
