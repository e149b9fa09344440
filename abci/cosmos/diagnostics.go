package cosmos

import (
	"context"
	"errors"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/cosmos/cosmos-sdk/server"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/errgroup"
)

const diagnosticsTimeout = 10 * time.Second

// serveDiagnostics serves metrics and profiles where config.toml says. As under CometBFT, a node
// goes on without them if their port is taken: all homes on a machine name the same one.
func serveDiagnostics(ctx context.Context, tasks *errgroup.Group, svr *server.Context, metrics prometheus.Gatherer) {
	serve := func(setting, address string, handler http.Handler) {
		web := &http.Server{Addr: address, Handler: handler, ReadHeaderTimeout: diagnosticsTimeout, IdleTimeout: time.Minute}
		context.AfterFunc(ctx, func() { _ = web.Close() })
		tasks.Go(func() error {
			if err := web.ListenAndServe(); !errors.Is(err, http.ErrServerClosed) {
				svr.Logger.Error("cannot serve "+setting, "error", err)
			}
			return nil
		})
	}
	if settings := svr.Config.Instrumentation; settings.IsPrometheusEnabled() {
		// The default one has the runtime's metrics, and the application's.
		all := prometheus.Gatherers{metrics, prometheus.DefaultGatherer}
		serve("instrumentation.prometheus_listen_addr", settings.PrometheusListenAddr,
			promhttp.HandlerFor(all, promhttp.HandlerOpts{MaxRequestsInFlight: settings.MaxOpenConnections}))
	}
	if svr.Config.RPC.IsPprofEnabled() {
		routes := http.NewServeMux()
		routes.HandleFunc("/debug/pprof/", pprof.Index)
		routes.HandleFunc("/debug/pprof/profile", pprof.Profile)
		routes.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		routes.HandleFunc("/debug/pprof/trace", pprof.Trace)
		serve("rpc.pprof_laddr", svr.Config.RPC.PprofListenAddress, routes)
	}
}
