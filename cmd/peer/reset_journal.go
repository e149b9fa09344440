package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/node/home"
)

func resetJournalCommand() *cobra.Command {
	var dir home.Dir
	cmd := &cobra.Command{
		Use:   "reset-journal",
		Short: "Let a peer whose journal is lost vote again",
		Long: `Put an empty journal in place of one that is damaged or missing. A damaged one is
kept under another name, and a sound one is left alone.

A peer with an empty journal may contradict its earlier votes, and then counts as
corrupt. So first let it run, without voting, until it has the decision of every
instance or height that was open when the journal was lost. Then stop it.`,
		Example: "  peer reset-journal --home net/node2",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			g, err := genesis.Load(dir.GenesisFile())
			if err != nil {
				return err
			}
			lock, err := datadir.Lock(dir.Data())
			if err != nil {
				return err
			}
			path := filepath.Join(dir.Data(), "journal")
			movedTo, err := journal.Reset(path, g.ID())
			if err = errors.Join(err, lock.Close()); err != nil {
				return err
			}
			if movedTo != "" {
				fmt.Fprintf(cmd.OutOrStdout(), "The damaged journal is now %s\n", movedTo)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Made an empty %s; the peer will vote when it starts.\n", path)
			return failed(err)
		},
	}
	homeFlag(cmd, &dir)
	return cmd
}
