package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/node/daemon"
	"github.com/tombola-bft/tombola/node/home"
)

func startCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "start --home DIR", Short: "Run a peer", Args: cobra.NoArgs}
	dir := cmd.Flags().String("home", "", "the `folder` that peer init or peer cluster made")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *dir == "" {
			return errors.New("name the peer's folder with --home")
		}
		return start(cmd.Context(), home.Dir(*dir))
	}
	return cmd
}

// start runs a peer until ctx ends.
func start(ctx context.Context, dir home.Dir) error {
	h, err := home.Load(dir)
	if err != nil {
		return err
	}
	app, err := bank.Open(filepath.Join(dir.Data(), "accounts"))
	if err != nil {
		return err
	}
	logger := daemon.NewLogger(os.Stderr, h.Config.Log)
	return errors.Join(daemon.Run(ctx, h, app, logger), app.Close())
}
