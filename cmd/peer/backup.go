package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/node/rescue"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup --out FOLDER",
		Short: "Copy a peer's blocks and state, while it runs or not",
		Long: `Copy a chain's blocks and the application's state to a new folder. A running peer
writes the copy itself and goes on voting, so run this on its machine, as its user.
A backup holds no key and no record of votes. "peer restore" puts it back.`,
		Example: "  peer backup --home net/node0 --out monday",
		Args:    cobra.NoArgs,
	}
	dir := rescueFlags(cmd)
	out := cmd.Flags().String("out", "", "the `folder` to make")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *out == "" {
			return errors.New("name the folder to make, as in --out monday")
		}
		c, err := rescue.Backup(cmd.Context(), *dir, withoutTilde(*out))
		if errors.Is(err, fs.ErrExist) || errors.Is(err, fs.ErrNotExist) {
			return err
		} else if err != nil {
			return failed(err)
		}
		text := fmt.Sprintf("Copied blocks %d to %d and the application's state to %s", c.Oldest, c.Height, *out)
		if !c.State {
			text = fmt.Sprintf("Copied blocks %d to %d to %s\nThe application's state is not in it. It needs one of a height from %d to %d.",
				c.Oldest, c.Height, *out, c.Oldest-1, c.Height)
		}
		return printResult(cmd, c, text)
	}
	return cmd
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore BACKUP",
		Short: "Put a backup in place of a stopped peer's blocks and state",
		Long: `Put the blocks and state from "peer backup" in a stopped peer's data folder. The files
that were there are kept in data/replaced. The peer's record of votes stays, and if
it has none, it does not vote until "peer reset-journal".`,
		Example: "  peer restore --home net/node0 monday",
		Args:    cobra.ExactArgs(1),
	}
	dir := rescueFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withStoppedPeer(*dir, func(p *rescue.Peer) error {
			r, err := p.Restore(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			text := fmt.Sprintf("Restored the chain up to block %d.\n", r.Height)
			if r.Replaced != "" {
				text += fmt.Sprintf("The files that were there are in %s\n", r.Replaced)
			}
			if r.Journal {
				return printResult(cmd, r, text+"The journal was kept, so the peer votes once it has caught up.")
			}
			return printResult(cmd, r, text+"There is no journal, so the peer will not vote. Once it has a block made after now, stop it and run `peer reset-journal`.")
		})
	}
	return cmd
}
