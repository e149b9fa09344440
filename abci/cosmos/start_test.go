package cosmos_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/log/v2"
	"github.com/cometbft/cometbft/abci/types"
	cmtcfg "github.com/cometbft/cometbft/config"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/abci/cosmos"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/simapp"
	"github.com/tombola-bft/tombola/abci/cosmos/internal/simdtest"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
)

func TestSettingsOfARunningNode(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1})
	n, metrics, profiles, api := c.Nodes[0], must.Get(simdtest.FreeAddress()), must.Get(simdtest.FreeAddress()), must.Get(simdtest.FreeAddress())
	c.refuses(n, "priv_validator_laddr", "--priv_validator_laddr", "tcp://127.0.0.1:1")

	original := must.Get(os.ReadFile(n.Config("genesis.json")))
	c.check(os.WriteFile(n.Config("genesis.json"), append([]byte("\ufeff"), bytes.ReplaceAll(original, []byte("\n"), []byte("\r\n"))...), 0o644))
	c.check(n.Configure("config.toml", fmt.Sprintf("log_format = 'json'\ntx_index.indexer = 'null'\nrpc.pprof_laddr = %q\n"+
		"instrumentation = {prometheus = true, prometheus_listen_addr = %q}", profiles, metrics)))
	c.check(n.Configure("app.toml", "telemetry = {enabled = true, prometheus-retention-time = 600}"))
	c.check(n.Configure("tombola.toml", fmt.Sprintf("api.listen = %q", api)))
	before := len(n.Log())
	c.start(n)
	c.advance(1, n)
	id := must.Get(comet.Genesis(original, genesis.Options{})).ID()
	for url, want := range map[string]string{
		metrics + "/metrics": "tombola_", metrics + "/": "server_info", n.REST + "/metrics": "server.info",
		profiles + "/debug/pprof/": "goroutine", api + "/status": id.String(),
	} {
		if body := c.get(url); !strings.Contains(body, want) {
			t.Errorf("%s lacks %s: %.500s", url, want, body)
		}
	}
	if _, err := n.Comet.TxSearch(c.ctx, "tx.height>0", false, nil, nil, ""); err == nil || !strings.Contains(err.Error(), "disabled") {
		t.Errorf("with no indexer a search gives %v", err)
	}
	c.check(n.Stop())
	modules := map[string]bool{}
	for line := range strings.Lines(n.Log()[before:]) {
		var record struct{ Module string }
		if err := json.Unmarshal([]byte(line), &record); err != nil {
			t.Errorf("the log has %q", line)
		}
		modules[record.Module] = true
	}
	if !modules["node"] {
		t.Errorf("only %v have logged", modules)
	}
}

// doubling gives its first validators a power that gen_txs do not show.
type doubling struct{ servertypes.Application }

func (d doubling) InitChain(request *types.RequestInitChain) (*types.ResponseInitChain, error) {
	request.Validators = nil
	reply, err := d.Application.InitChain(request)
	for i := range reply.GetValidators() {
		reply.Validators[i].Power *= 2
	}
	return reply, err
}

func TestAProgramsOwnValidatorsAndServices(t *testing.T) {
	c := newChain(t, simdtest.Options{Validators: 1, Rules: fastBlocks})
	n, done := c.Nodes[0], errors.New("the program's own service has ended")
	var power int64
	newApp := func(logger log.Logger, db dbm.DB, o servertypes.AppOptions) servertypes.Application {
		return doubling{simapp.New(logger, db, o)}
	}
	root := &cobra.Command{SilenceUsage: true, SilenceErrors: true, PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
		return errors.Join(client.SetCmdClientContext(cmd, c.Client), server.InterceptConfigsPreRunHandler(cmd, "", nil, cmtcfg.DefaultConfig()))
	}}
	server.AddCommandsWithStartCmdOptions(root, n.Home, newApp, simapp.Export, server.StartCmdOptions{
		StartCommandHandler: cosmos.Start,
		PostSetup: func(_ *server.Context, clientCtx client.Context, ctx context.Context, tasks *errgroup.Group) error {
			tasks.Go(func() error {
				for poll := time.Tick(100 * time.Millisecond); ctx.Err() == nil && c.ctx.Err() == nil; <-poll {
					if status, err := clientCtx.Client.Status(ctx); err == nil && status.SyncInfo.LatestBlockHeight > 1 {
						power = status.ValidatorInfo.VotingPower
						return done
					}
				}
				return errors.New("no block came")
			})
			return nil
		},
	})
	root.SetArgs([]string{"start", "--home", n.Home, "--log_level", "error"})
	if err := servercmd.Execute(root, "", n.Home); !errors.Is(err, done) || power != 200 {
		t.Errorf("start gives %v, with the power %d", err, power)
	}
}
