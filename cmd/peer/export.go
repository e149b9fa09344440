package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/node/rescue"
)

type exportSummary struct {
	genesisSummary
	Height  consensus.Instance  `json:"last_height"`
	Hash    consensus.Hash      `json:"last_hash"`
	AppHash string              `json:"last_app_hash"`
	Pending []genesis.Validator `json:"pending_changes"`
}

func exportCommand() *cobra.Command {
	var dir home.Dir
	var out, stateFile string
	var force, asJSON bool
	var set []string
	var o rescue.ExportOptions
	var sizing rescue.Sizing
	cmd := &cobra.Command{
		Use:   "export --out FILE",
		Short: "Make a genesis that carries on from a stopped peer's last block",
		Long: `Make the genesis of a new network that begins at the height after a stopped peer's
last block, with the application's state and the latest genesis version. Everyone
who exports the same height with the same flags gets the same id. Each peer then
moves to it with "peer adopt".`,
		Example: `  peer export --home net/node0 --out next.json
  peer export --home net/node0 --out next.json --drop node2 --set erin/validator.json --set node0=2
  peer export --home net/node0 --out next.json --app-state state.json`,
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	homeFlag(cmd, &dir)
	flags.StringVar(&out, "out", "", "the `file` to write")
	flags.BoolVar(&force, "force", false, "replace the file if it holds another genesis")
	flags.StringArrayVar(&o.Drop, "drop", nil, "leave out the `validator` with this name or key; may be repeated")
	flags.StringArrayVar(&set, "set", nil, "add a `validator` from its validator.json, or change one with NAME=STAKE or KEY=STAKE; may be repeated")
	flags.StringVar(&stateFile, "app-state", "", "a JSON `file` with the state after the last block, from an application that exports by itself")
	flags.StringVar(&o.Name, "name", "", "the new network's `name` (default the old one)")
	addFlag(cmd, "start", "the `time` at which it starts, in RFC 3339 (default that of the last block)", &parsedFlag[time.Time]{&o.Start, genesis.ParseTime, ""})
	corruptFlag(cmd, &sizing.Corrupt)
	securityFlag(cmd, &sizing.Security)
	addFlag(cmd, "sized-for", "the most total `stake` for which a sampled committee holds (default unbounded)",
		&parsedFlag[keys.Stake]{&sizing.SizedFor, parseNetworkSize, ""}, "unbounded")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := checkExportPath(dir, withoutTilde(out)); err != nil {
			return err
		}
		if flags.Changed("corrupt") {
			o.Sizing = &sizing
		} else if slices.ContainsFunc([]string{"security", "sized-for"}, flags.Changed) {
			return errors.New("to size the committee again, give --corrupt too")
		}
		if o.Set, err = parseValidatorEdits(set); err != nil {
			return err
		}
		if flags.Changed("app-state") {
			if o.AppState, err = readAppState(stateFile); err != nil {
				return err
			}
		}
		e, err := export(cmd.Context(), dir, o)
		if err == nil {
			err = saveGenesis(e.Genesis, withoutTilde(out), force)
		}
		if err != nil {
			return err
		}
		return printExport(cmd.OutOrStdout(), e, asJSON)
	}
	return cmd
}

func checkExportPath(dir home.Dir, out string) error {
	if out == "" {
		return errors.New("name the file to write, as in --out next.json")
	}
	own, _ := os.Stat(dir.GenesisFile()) // SameFile is false for one that is missing.
	if target, _ := os.Stat(out); os.SameFile(own, target) {
		return errors.New("that is the peer's own genesis; write the new one elsewhere, and then run `peer adopt`")
	}
	return nil
}

func parseValidatorEdits(texts []string) (edits []genesis.Validator, err error) {
	for _, text := range texts {
		at := strings.LastIndexByte(text, '=')
		if _, err := os.Stat(text); at < 0 || err == nil {
			public, err := home.LoadPublic(validatorFile(filepath.Clean(withoutTilde(text))))
			if err != nil {
				return nil, fmt.Errorf("--set takes a validator.json, NAME=STAKE or KEY=STAKE: %w", err)
			}
			edits = append(edits, public.Validator)
			continue
		}
		stake, err := strconv.ParseUint(strings.TrimSpace(text[at+1:]), 10, 64)
		if err != nil || keys.Stake(stake) > keys.MaxTotalStake {
			return nil, fmt.Errorf("--set %.80q: a stake is a whole number from 0 to %d", text, keys.MaxTotalStake)
		}
		edits = append(edits, genesis.Validator{Name: text[:at], Stake: keys.Stake(stake)})
	}
	return edits, nil
}

func export(ctx context.Context, dir home.Dir, o rescue.ExportOptions) (e rescue.Export, err error) {
	err = withStoppedPeer(dir, func(p *rescue.Peer) (err error) {
		if o.AppState != nil {
			e, err = p.Export(ctx, nil, o)
			return err
		}
		return withBuiltInStore(dir, "export its state with its own tools, and give that with --app-state FILE", func(app chain.Application) (err error) {
			e, err = p.Export(ctx, app, o)
			return err
		})
	})
	return e, err
}

func printExport(w io.Writer, e rescue.Export, asJSON bool) error {
	s := exportSummary{summaryOf(e.Genesis), e.End.Height, e.End.Hash, hex.EncodeToString(e.End.AppHash), []genesis.Validator{}}
	text := describeGenesis(e.Genesis) + fmt.Sprintf("\nIt carries on from block %d, %s, with the application's hash %s.\n", s.Height, s.Hash, s.AppHash)
	for _, change := range e.Pending {
		s.Pending = append(s.Pending, genesis.Validator{Key: change.Key, Stake: change.Stake})
		text += fmt.Sprintf("A pending change was taken in, before --drop and --set: %s has the stake %d.\n", change.Key, change.Stake)
	}
	if asJSON {
		return printJSON(w, s)
	}
	_, err := io.WriteString(w, text+"The new chain knows no earlier transaction, so one that is sent again is applied again.\n")
	return failed(err)
}
