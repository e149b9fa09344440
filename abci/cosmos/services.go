package cosmos

import (
	"context"
	"fmt"
	"time"

	"cosmossdk.io/log/v2"
	sdkslog "cosmossdk.io/log/v2/slog"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/telemetry"
	"github.com/cosmos/cosmos-sdk/version"
	"github.com/hashicorp/go-metrics"
	"go.opentelemetry.io/contrib/bridges/otelslog"
	"golang.org/x/sync/errgroup"
)

const telemetryGrace = 5 * time.Second

// services are what the SDK runs beside an engine: telemetry, gRPC, REST and the program's own.
type services struct {
	svr       *server.Context
	client    client.Context
	settings  serverconfig.Config
	postSetup func(*server.Context, client.Context, context.Context, *errgroup.Group) error
	app       servertypes.Application
	metrics   *telemetry.Metrics //nolint:staticcheck // app.toml still has [telemetry].
}

// startTelemetry comes before the application is made, which takes the logger.
//
//nolint:staticcheck // app.toml still has [telemetry].
func (s *services) startTelemetry() (err error) {
	if err := telemetry.InitializeOpenTelemetry(layout{s.svr.Config}.config(telemetry.OtelFileName)); err != nil {
		return fmt.Errorf("%s: %w", telemetry.OtelFileName, err)
	}
	if telemetry.IsOtelLoggerEnabled() {
		s.svr.Logger = log.NewMultiLogger(s.svr.Logger, sdkslog.NewCustomLogger(otelslog.NewLogger("")))
	}
	if s.metrics, err = telemetry.New(s.settings.Telemetry); err != nil {
		return fmt.Errorf("app.toml: telemetry: %w", err)
	}
	built := version.NewInfo()
	telemetry.SetGaugeWithLabels([]string{"server", "info"}, 1, []metrics.Label{
		{Name: "go", Value: built.GoVersion}, {Name: "version", Value: built.CosmosSdkVersion},
	})
	return nil
}

func (s *services) stopTelemetry() {
	ctx, cancel := context.WithTimeout(context.Background(), telemetryGrace)
	defer cancel()
	if err := telemetry.Shutdown(ctx); err != nil {
		s.svr.Logger.Error("telemetry did not stop cleanly", "error", err)
	}
}

// start adds the servers to the tasks. They end with ctx.
func (s *services) start(ctx context.Context, tasks *errgroup.Group, rpc rpcclient.Client) error {
	clientCtx := s.client.WithClient(rpc).WithHomeDir(s.svr.Config.RootDir)
	if s.settings.API.Enable || s.settings.GRPC.Enable {
		s.app.RegisterTxService(clientCtx)
		s.app.RegisterTendermintService(clientCtx)
		s.app.RegisterNodeService(clientCtx, s.settings)
	}
	grpc, clientCtx, err := server.StartGrpcServer(ctx, tasks, s.settings.GRPC, clientCtx, s.svr, s.app)
	if err != nil {
		return fmt.Errorf("starting the gRPC server: %w", err)
	}
	if s.settings.API.Enable {
		rest := api.New(clientCtx, s.svr.Logger.With(log.ModuleKey, "api-server"), grpc)
		s.app.RegisterAPIRoutes(rest, s.settings.API)
		if s.metrics != nil {
			rest.SetTelemetry(s.metrics) //nolint:staticcheck // app.toml still has [telemetry].
		}
		tasks.Go(func() error { return rest.Start(ctx, s.settings) })
	}
	if s.postSetup == nil {
		return nil
	}
	return s.postSetup(s.svr, clientCtx, ctx, tasks)
}
