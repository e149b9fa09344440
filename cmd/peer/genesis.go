package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/node/home"
)

func genesisCommand() *cobra.Command {
	var out, show string
	var force, asJSON bool
	cmd := &cobra.Command{
		Use:   "genesis --out FILE VALIDATOR.json...",
		Short: "Make a network's genesis from its validators' files",
		Long: `Make the genesis that every peer of a network needs, and print its id and failure
bound. The order of the files does not matter. With the same files, flags and
--start, everyone gets the same id; beside the first release, add --genesis-version 1.

--from-comet takes a CometBFT or Cosmos SDK genesis whole, and says what it could not
keep as it was. It needs validators' files only if it has no validators or gen_txs.`,
		Example: `  peer genesis --out genesis.json alice.json bob.json carol.json dave.json
  peer genesis --out genesis.json --protocol sync --start 2030-01-31T12:00:00Z */validator.json
  peer genesis --out genesis.json --from-comet ~/.simd/config/genesis.json
  peer genesis --show genesis.json`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"json"}, cobra.ShellCompDirectiveFilterFileExt),
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&out, "out", "", "the `file` to write")
	cmd.Flags().BoolVar(&force, "force", false, "replace the file if it holds another genesis")
	cmd.Flags().StringVar(&show, "show", "", "check and describe this genesis `file`, and make none")
	from := fromCometFlag(cmd, "take the chain id, time, first height, validators, parameters and state from this CometBFT genesis `file`")
	from.powerReductionFlag()
	options := genesisFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, files []string) (err error) {
		var g *genesis.Genesis
		switch {
		case show != "" && (out != "" || len(files) > 0 || from.given()):
			return errors.New("--show describes one genesis, and takes neither --out nor validators nor --from-comet")
		case from.reduction != 0 && (!from.given() || len(files) > 0):
			return errors.New("--power-reduction is for the gen_txs of --from-comet, and has no meaning without it or with validators' files")
		case show != "":
			g, err = genesis.Load(show)
		case out == "":
			return errors.New("name the file to write, as in --out genesis.json")
		case len(files) == 0 && !from.given():
			return errors.New("name the validator.json of each validator; `peer init` makes one")
		default:
			if g, err = makeGenesis(options, files, from); err == nil {
				err = saveGenesis(g, withoutTilde(out), force)
			}
		}
		if err != nil {
			return err
		}
		if asJSON {
			summary := summaryOf(g)
			summary.Notes = from.notes
			return printJSON(cmd.OutOrStdout(), summary)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), describeGenesis(g)+from.describeNotes())
		return failed(err)
	}
	return cmd
}

func makeGenesis(options func() (genesis.Options, error), files []string, from *cometGenesis) (*genesis.Genesis, error) {
	o, err := options()
	if err != nil {
		return nil, err
	}
	for i, path := range files {
		files[i] = validatorFile(path)
	}
	if o.Validators, o.Lottery, err = home.LoadValidators(files...); err != nil {
		return nil, err
	}
	if from.given() {
		return from.load(o)
	}
	// A shell sorts *.json by its locale, which must not change the id.
	slices.SortFunc(o.Validators, func(a, b genesis.Validator) int { return bytes.Compare(a.Key, b.Key) })
	g, err := genesis.New(o)
	if err == nil && kv.AdministratorOf(g) != nil {
		// No peer could start with a genesis that the application refuses.
		_, err = kv.New().Start(context.Background(), g)
	}
	return g, err
}

// validatorFile takes a home folder for the validator.json in it.
func validatorFile(path string) string {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return home.Dir(path).ValidatorFile()
	}
	return path
}

// saveGenesis replaces nothing but a genesis, since a slip such as --out *.json
// names a validator's file.
func saveGenesis(g *genesis.Genesis, path string, force bool) error {
	switch old, err := genesis.Load(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return fmt.Errorf("%s is there already and is not a genesis; choose another --out, or remove it", path)
	case old.ID() != g.ID() && !force:
		return fmt.Errorf("%s holds the genesis of the network %s; give --force to replace it", path, old.ID())
	}
	return g.Save(path)
}
