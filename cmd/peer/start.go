package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

func startCommand() *cobra.Command {
	var dir home.Dir
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Run a peer until it is interrupted",
		Long: `Run a peer until it is interrupted.

It votes if its key is among the validators, and otherwise observes. A chain runs the
built-in key-value store, or with --abci an application written for CometBFT. Flags
override TOMBOLA_* variables, which override config.toml. Logs go to standard error.`,
		Example: `  peer start --home net/node0
  peer start --home net/node0 --log.format json --log.levels p2p=debug
  peer start --home net/node0 --abci tcp://127.0.0.1:26658`,
		Args: cobra.NoArgs,
	}
	homeFlag(cmd, &dir)
	overrides := settingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		h, err := home.Load(dir, overrides()...)
		if err != nil {
			return err
		}
		if protocol := h.Genesis.Protocol(); protocol != eligibility.Chain && h.Config.ABCI.Address != "" {
			return fmt.Errorf("an ABCI application needs a chain, and %s is for %s", dir.GenesisFile(), protocol)
		}
		// A second peer on the folder must be refused before it touches the application.
		data, err := datadir.Open(dir.Data(), h.Genesis.ID())
		if err != nil {
			return err
		}
		if err := data.Close(); err != nil {
			return failed(err)
		}
		return failed(runHome(cmd.Context(), h, setUpLogging(h.Config.Log)))
	}
	return cmd
}

func runHome(ctx context.Context, h *home.Home, logger *slog.Logger) (err error) {
	if h.Genesis.Protocol() != eligibility.Chain {
		return daemon.Run(ctx, h, nil, logger)
	}
	app, err := openApplication(h, logger)
	if err != nil {
		return err
	}
	return errors.Join(daemon.Run(ctx, h, app, logger), app.Close())
}

type closableApplication interface {
	chain.Application
	io.Closer
}

func openApplication(h *home.Home, logger *slog.Logger) (closableApplication, error) {
	if h.Config.ABCI.Address != "" {
		return abci.Dial(h.Config.ABCI.Address, logger.With("logger", "abci"))
	}
	return kv.Open(filepath.Join(h.Dir.Data(), "kv.db"))
}
