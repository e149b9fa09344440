package main

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/node/home"
)

func configCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Show the settings in force",
		Long: `Show the settings in force, with the token hidden.

They are those of the running peer, its flags included. If the peer of --home does not
answer, they are those that it would start with: config.toml, and the variables here.`,
		Example: `  peer config --home net/node0
  peer config --api http://127.0.0.1:7601 --json`,
		Args: cobra.NoArgs,
	}
	peer := targetFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		shown, err := peer.settings(cmd.Context())
		if err != nil {
			return err
		}
		if peer.asJSON {
			return printJSON(cmd.OutOrStdout(), shown)
		}
		text := "# The settings of the running peer.\n"
		if !shown.Running {
			text = "# No peer answers. These are the settings that it would start with.\n"
		}
		for _, key := range slices.Sorted(maps.Keys(shown.Settings.Settings)) {
			text += printable(key+" = "+string(shown.Settings.Settings[key])) + "\n"
		}
		_, err = io.WriteString(cmd.OutOrStdout(), text)
		return failed(err)
	}
	return cmd
}

type shownSettings struct {
	Running bool `json:"running"`
	client.Settings
}

func (t *target) settings(ctx context.Context) (shown shownSettings, err error) {
	if t.remote == nil {
		cfg, err := home.LoadConfig(t.dir)
		if shown.Settings.Settings = cfg.Values(); err != nil || cfg.API.Listen == "" {
			return shown, err
		}
	}
	api, err := t.client()
	if err != nil {
		return shown, err
	}
	running, err := api.Settings(ctx)
	if t.remote == nil && errors.Is(err, client.ErrUnreachable) {
		return shown, nil
	}
	return shownSettings{true, running}, callError(err)
}
