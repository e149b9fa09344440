package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/examples/ledger/bank"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "export --home DIR --out FILE", Short: "Write a genesis that carries on from a stopped peer's last block"}
	out := cmd.Flags().String("out", "next.json", "the `file` to write")
	drop := cmd.Flags().StringArray("drop", nil, "leave out the `validator` with this name or key")
	return onStoppedPeer(cmd, func(p *rescue.Peer, app *bank.Bank) error {
		export, err := p.Export(cmd.Context(), app, rescue.ExportOptions{Drop: *drop})
		if err != nil {
			return err
		}
		for _, change := range export.Pending {
			fmt.Fprintf(cmd.OutOrStdout(), "pending change, now in force: %s has stake %d\n", change.Key, change.Stake)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "network %s begins at height %d\n", export.Genesis.ID(), export.Genesis.FirstHeight())
		return export.Genesis.Save(*out)
	})
}

func rollbackCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "rollback --home DIR", Short: "Undo a stopped peer's last block, so that it is applied again"}
	return onStoppedPeer(cmd, func(p *rescue.Peer, app *bank.Bank) error {
		height, _, err := p.Rollback(cmd.Context(), app)
		if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), "the accounts are at height", height)
		}
		return err
	})
}

func onStoppedPeer(cmd *cobra.Command, use func(*rescue.Peer, *bank.Bank) error) *cobra.Command {
	dir := cmd.Flags().String("home", "", "the peer's `folder`")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(*cobra.Command, []string) error {
		if *dir == "" {
			return errors.New("name the peer's folder with --home")
		}
		p, err := rescue.Open(home.Dir(*dir))
		if err != nil {
			return err
		}
		app, err := bank.Open(filepath.Join(home.Dir(*dir).Data(), "accounts"))
		if err == nil {
			err = errors.Join(use(p, app), app.Close())
		}
		return errors.Join(err, p.Close())
	}
	return cmd
}
