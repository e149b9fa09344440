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
--start, everyone gets the same id; beside the first release, add --genesis-version 1.`,
		Example: `  peer genesis --out genesis.json alice.json bob.json carol.json dave.json
  peer genesis --out genesis.json --protocol sync --start 2030-01-31T12:00:00Z */validator.json
  peer genesis --show genesis.json`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"json"}, cobra.ShellCompDirectiveFilterFileExt),
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&out, "out", "", "the `file` to write")
	cmd.Flags().BoolVar(&force, "force", false, "replace the file if it holds another genesis")
	cmd.Flags().StringVar(&show, "show", "", "check and describe this genesis `file`, and make none")
	options := genesisFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.RunE = func(cmd *cobra.Command, files []string) (err error) {
		var g *genesis.Genesis
		switch {
		case show != "" && (out != "" || len(files) > 0):
			return errors.New("--show describes one genesis, and takes neither --out nor validators")
		case show != "":
			g, err = genesis.Load(show)
		case out == "":
			return errors.New("name the file to write, as in --out genesis.json")
		case len(files) == 0:
			return errors.New("name the validator.json of each validator; `peer init` makes one")
		default:
			if g, err = makeGenesis(options, files); err == nil {
				err = saveGenesis(g, withoutTilde(out), force)
			}
		}
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), summaryOf(g))
		}
		_, err = io.WriteString(cmd.OutOrStdout(), describeGenesis(g))
		return failed(err)
	}
	return cmd
}

func makeGenesis(options func() (genesis.Options, error), files []string) (*genesis.Genesis, error) {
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
