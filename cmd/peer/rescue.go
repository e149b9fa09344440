package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
)

func withStoppedPeer(dir home.Dir, use func(*rescue.Peer) error) error {
	p, err := rescue.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(use(p), failed(p.Close()))
}

// withBuiltInStore refuses a peer that runs another application, with advice for an ABCI one.
func withBuiltInStore(dir home.Dir, advice string, use func(chain.Application) error) error {
	config, err := home.LoadConfig(dir)
	if err != nil {
		return err
	}
	path := filepath.Join(dir.Data(), "kv.db")
	_, err = os.Stat(path)
	if err != nil {
		_, err = os.Stat(filepath.Join(dir.Data(), "kv.state")) // all that a backup holds, from genesis version 2
	}
	if err != nil || config.ABCI.Address != "" {
		return fmt.Errorf("%s has no state of the built-in store. For an ABCI application, %s. One in Go calls package rescue itself", dir, advice)
	}
	app, err := kv.Open(path)
	if err != nil {
		return failed(err)
	}
	return errors.Join(use(app), failed(app.Close()))
}

// printResult prints the object with --json, and otherwise the text.
func printResult[T any](cmd *cobra.Command, object T, text string) error {
	if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
		return printJSON(cmd.OutOrStdout(), object)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text)
	return failed(err)
}

// rescueFlags adds --home and --json.
func rescueFlags(cmd *cobra.Command) *home.Dir {
	dir := new(home.Dir)
	homeFlag(cmd, dir)
	cmd.Flags().Bool("json", false, "print one JSON object")
	return dir
}

func adoptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt GENESIS.json",
		Short: "Move a stopped peer to a genesis from peer export",
		Long: `Put an exported genesis in a stopped peer's home folder, and move the old data and
genesis to a folder beside data/. Nothing is deleted. It refuses a genesis that
would drop blocks which this peer has, or that the peer has run before.`,
		Example: "  peer adopt --home net/node0 next.json",
		Args:    cobra.ExactArgs(1),
	}
	dir := rescueFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g, err := genesis.Load(args[0])
		if err != nil {
			return err
		}
		retired, err := rescue.Adopt(*dir, g)
		if err != nil {
			return err
		}
		return printResult(cmd, struct {
			NetworkID consensus.Hash `json:"network_id"`
			OldData   string         `json:"old_data"`
		}{g.ID(), retired}, fmt.Sprintf("The peer is on the network %s, which begins at height %d.\nThe old data and genesis are in %s", g.ID(), g.FirstHeight(), retired))
	}
	return cmd
}

func rollbackCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Undo the application's last block on a stopped peer",
		Long: `Undo the last block in the built-in store, so that the next start applies it again.
The blocks and the record of votes stay as they are. Nothing is undone if a later
block vouches for the state, so it is safe to run twice.`,
		Example: "  peer rollback --home net/node3",
		Args:    cobra.NoArgs,
	}
	dir := rescueFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		const advice = "take it back one block with its own tools; the peer needs no change, and applies what it lacks"
		return withStoppedPeer(*dir, func(p *rescue.Peer) error {
			return withBuiltInStore(*dir, advice, func(app chain.Application) error {
				height, undone, err := p.Rollback(cmd.Context(), app)
				if err != nil {
					return failed(err)
				}
				text := fmt.Sprintf("Undid block %d.", height+1)
				if !undone {
					text = "Nothing to undo: the application has committed no block that is in doubt."
				}
				return printResult(cmd, struct {
					Height consensus.Instance `json:"height"`
					Undone bool               `json:"undone"`
				}{height, undone}, fmt.Sprintf("%s The next start applies the blocks from %d.", text, height+1))
			})
		})
	}
	return cmd
}

func resetCommand() *cobra.Command {
	const danger = "A reset removes the peer's blocks, state and record of votes. On a network that goes on, " +
		"its key could then vote twice at one height, which counts as corrupt."
	cmd := &cobra.Command{
		Use:     "reset --unsafe",
		Short:   "Remove a stopped peer's data, to start a trial network afresh",
		Long:    danger + "\n\nUse it only when every peer of the network is stopped and reset. Keys, settings and\nthe genesis stay.",
		Example: "  for i in 0 1 2 3; do peer reset --home net/node$i --unsafe; done",
		Args:    cobra.NoArgs,
	}
	dir := rescueFlags(cmd)
	confirmed := cmd.Flags().Bool("unsafe", false, "confirm that the whole network starts afresh")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*confirmed {
			return fmt.Errorf("this needs --unsafe, and is only for a network whose every peer is being reset: %s", danger)
		}
		if err := rescue.Reset(*dir); err != nil {
			return err
		}
		return printResult(cmd, struct {
			Emptied string `json:"emptied"`
		}{dir.Data()}, fmt.Sprintf("Emptied %s. Reset every other peer before any starts, and an ABCI application's state too.", dir.Data()))
	}
	return cmd
}
