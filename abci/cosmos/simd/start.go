package main

import (
	"fmt"
	"time"

	"cosmossdk.io/log/v2"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cast"
	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/abci/cosmos"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/simapp"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/stock"
)

const (
	engineFlag = "engine"
	delayFlag  = "prepare-delay"
)

func addStartFlags(cmd *cobra.Command) {
	cmd.Flags().String(engineFlag, "tombola", "The consensus engine: tombola or cometbft")
	cmd.Flags().Duration(delayFlag, 0, "Take this much longer in PrepareProposal, to try a slow validator")
}

// start is cosmos.Start, but for the choice of engine.
func start(svr *server.Context, clientCtx client.Context, newApp servertypes.AppCreator, inProcess bool, o server.StartCmdOptions) error {
	switch engine := svr.Viper.GetString(engineFlag); engine {
	case "tombola":
		return cosmos.Start(svr, clientCtx, newApp, inProcess, o)
	case "cometbft":
		return stock.Start(svr, clientCtx, newApp, inProcess, o)
	default:
		return fmt.Errorf("--%s is tombola or cometbft, not %.40q", engineFlag, engine)
	}
}

func newApp(logger log.Logger, db dbm.DB, options servertypes.AppOptions) servertypes.Application {
	return slowApp{simapp.New(logger, db, options), cast.ToDuration(options.Get(delayFlag)), logger}
}

type slowApp struct {
	servertypes.Application
	delay  time.Duration
	logger log.Logger
}

func (a slowApp) PrepareProposal(request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	if a.delay > 0 {
		a.logger.Info("delaying a proposal", "height", request.Height)
		time.Sleep(a.delay)
	}
	return a.Application.PrepareProposal(request)
}
