package deploy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

// startNetwork runs four validators on loopback, and returns the addresses of their APIs.
func startNetwork(t *testing.T) (targets []string) {
	secrets := []keys.Secret{keys.Generate(), keys.Generate(), keys.Generate(), keys.Generate()}
	g := must.Get(genesis.New(genesis.Options{
		Validators: genesis.ValidatorsOf(nil, secrets...), Chain: genesis.Chain{BlockInterval: 200 * time.Millisecond},
	}))
	var earlier []multiaddr.Multiaddr
	for _, secret := range secrets {
		registry := prometheus.NewRegistry()
		registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		cfg := node.Config{Genesis: g, Key: secret, DataDir: t.TempDir(), UnsafeNoSync: true, App: kv.New(), Metrics: registry}
		cfg.Network.Listen, cfg.Network.Static = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}, slices.Clone(earlier)
		n, listener := must.Get(node.Start(t.Context(), cfg)), must.Get(net.Listen("tcp", "127.0.0.1:0"))
		var serving sync.WaitGroup
		serving.Go(func() { _ = daemon.Serve(t.Context(), listener, n, daemon.APIOptions{Metrics: registry}) })
		t.Cleanup(func() {
			serving.Wait()
			_ = n.Close()
		})
		earlier, targets = append(earlier, n.Addrs()...), append(targets, listener.Addr().String())
	}
	return targets
}

// startPrometheus scrapes the targets until the test ends, and returns its own address.
func startPrometheus(t *testing.T, targets []string) string {
	dir, free := t.TempDir(), must.Get(net.Listen("tcp", "127.0.0.1:0"))
	must.Do(free.Close())
	config := filepath.Join(dir, "prometheus.yml")
	must.Do(os.WriteFile(config, fmt.Appendf(nil, "scrape_configs: [{job_name: tombola, scrape_interval: 500ms, static_configs: [{targets: %s}]}]",
		must.Get(json.Marshal(targets))), 0o600))
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), "prometheus", "--config.file", config,
		"--storage.tsdb.path", filepath.Join(dir, "data"), "--web.listen-address", free.Addr().String())
	cmd.Stderr = &log
	must.Do(cmd.Start())
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() {
			t.Log(log.String())
		}
	})
	return free.Addr().String()
}

// hasData returns nil if the query gives a number.
func hasData(ctx context.Context, server, query string) error {
	response, err := http.DefaultClient.Do(must.Get(http.NewRequestWithContext(ctx, http.MethodGet, "http://"+server+"/api/v1/query?query="+url.QueryEscape(query), nil)))
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		Error string
		Data  struct {
			Result []struct{ Value [2]json.RawMessage }
		}
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return err
	}
	for _, series := range answer.Data.Result {
		if string(series.Value[1]) != `"NaN"` {
			return nil
		}
	}
	return errors.New("no data " + answer.Error)
}

// dashboardQueries fills in the variables as Grafana would.
func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Name, Type, Query string }
		}
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	must.Do(json.Unmarshal(must.Get(os.ReadFile("dashboard.json")), &dashboard))
	fill := strings.NewReplacer("$job", "tombola", "$instance", ".*", "$__rate_interval", "1m").Replace
	for _, v := range dashboard.Templating.List {
		if v.Type == "query" {
			series := strings.TrimSuffix(strings.TrimPrefix(v.Query, "label_values("), ", "+v.Name+")")
			queries = append(queries, fmt.Sprintf(`%s and {job="tombola", __name__="up", %s!=""}`, fill(series), v.Name))
		}
	}
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, fill(target.Expr))
		}
	}
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	return queries
}

func TestEveryQueryReturnsDataFromARunningNetwork(t *testing.T) {
	need(t, "prometheus")
	// promtool's cases make their own series, so only this shows that the alerts' metrics exist.
	queries := append(dashboardQueries(t), inRules(t, `\b(tombola_\w+)`)...)
	server := startPrometheus(t, startNetwork(t))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, query := range queries {
		for err := hasData(t.Context(), server, query); err != nil; err = hasData(t.Context(), server, query) {
			if time.Sleep(200 * time.Millisecond); ctx.Err() != nil {
				t.Errorf("%s: %v", query, err)
				break
			}
		}
	}
	t.Logf("%d queries", len(queries))
}
