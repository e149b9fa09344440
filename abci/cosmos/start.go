package cosmos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	rpcclient "github.com/cometbft/cometbft/rpc/client"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/stock"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

// Start is a StartCommandHandler for [server.StartCmdOptions]. It runs the application on Tombola,
// with CometBFT's RPC and the SDK's servers, until SIGINT, SIGTERM, the halt height or a failure.
// With --with-comet=false or --grpc-only no engine runs, and it does just what the SDK does.
func Start(svr *server.Context, clientCtx client.Context, newApp servertypes.AppCreator, inProcess bool, o server.StartCmdOptions) (err error) {
	if !inProcess || svr.Viper.GetBool("grpc-only") {
		return stock.Start(svr, clientCtx, newApp, inProcess, o)
	}
	settings, err := serverconfig.GetConfig(svr.Viper)
	if err == nil {
		err = settings.ValidateBasic()
	}
	if err != nil {
		return fmt.Errorf("app.toml: %w", err)
	}
	files := layout{svr.Config}
	h, err := loadHome(files, settings)
	if err != nil {
		return err
	}
	cometGenesis, err := readGenesis(svr)
	if err != nil {
		return err
	}
	s := &services{svr: svr, client: clientCtx, settings: settings, postSetup: o.PostSetup}
	defer s.stopTelemetry()
	if err := s.startTelemetry(); err != nil {
		return err
	}
	db, err := o.DBOpener(svr.Config.RootDir, server.GetAppDBBackend(svr.Viper))
	if err != nil {
		return fmt.Errorf("opening the application's database, which a running node would hold: %w", err)
	}
	s.app = newApp(svr.Logger, db, svr.Viper)
	defer func() { err = errors.Join(err, s.app.Close()) }()
	if err := files.checkNotCometBFTs(s.app.CommitMultiStore().LastCommitID().Version); err != nil {
		return err
	}
	d := deriver{files: files, newApp: newApp, options: svr.Viper, restoring: h.Config.Snapshots.Restore}
	if h.Genesis, err = d.genesis(cometGenesis); err != nil {
		return err
	}
	h.Warnings = append(append(h.Warnings, d.notes...), files.resetWarning(h)...)
	return run(h, s)
}

// readGenesis also gives the application its chain id, since the SDK would read the file again
// and stop at a byte-order mark.
func readGenesis(svr *server.Context) ([]byte, error) {
	path := svr.Config.GenesisFile()
	text, err := textfile.Read(path, genesis.MaxFileSize)
	if err != nil || svr.Viper.GetString(flags.FlagChainID) != "" {
		return text, err
	}
	id, err := genutiltypes.ParseChainIDFromGenesis(bytes.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	svr.Viper.Set(flags.FlagChainID, id)
	return text, nil
}

func run(h *home.Home, s *services) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	tasks, ctx := errgroup.WithContext(ctx)
	settings, logger, metrics := s.svr.Config, newLogger(s.svr), prometheus.NewRegistry()
	logger.With("logger", "node").Info("starting Tombola in process", "block_interval", h.Genesis.Chain.BlockInterval.String())
	tasks.Go(func() error {
		defer stop()
		// One lock over all calls is what the SDK gets from CometBFT, and it relies on that.
		app := abci.Local(server.NewCometABCIWrapper(s.app))
		app.SetRecheck(settings.Mempool.Recheck)
		return daemon.RunWith(ctx, h, app, daemon.Options{
			Logger: logger, Metrics: metrics, Moniker: settings.Moniker, NoIndex: settings.TxIndex.Indexer == "null",
			CometRPC: func(rpc rpcclient.Client) error {
				serveDiagnostics(ctx, tasks, s.svr, metrics)
				return s.start(ctx, tasks, rpc)
			},
		})
	})
	return tasks.Wait()
}
