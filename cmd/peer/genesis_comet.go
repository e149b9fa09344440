package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/textfile"
	"github.com/tombola-bft/tombola/keys"
)

// A cometGenesis is the file that --from-comet names, and what its import had to say.
type cometGenesis struct {
	cmd       *cobra.Command
	path      string
	reduction comet.PowerReduction
	notes     []string
}

// fromCometFlag adds --from-comet to a command that has the flags of genesisFlags.
func fromCometFlag(cmd *cobra.Command, usage string) *cometGenesis {
	c := &cometGenesis{cmd: cmd}
	cmd.Flags().StringVar(&c.path, "from-comet", "", usage)
	_ = cmd.MarkFlagFilename("from-comet", "json") // It fails only for a flag that is missing.
	return c
}

func (c *cometGenesis) powerReductionFlag() {
	addFlag(c.cmd, "power-reduction", "with --from-comet: the staked `tokens` of a gen_tx that make one unit of power (default 1000000)",
		&parsedFlag[comet.PowerReduction]{&c.reduction, parsePowerReduction, ""}, "1e6", "1e18")
}

func parsePowerReduction(text string) (comet.PowerReduction, error) {
	n, err := parseStake(text)
	if err != nil {
		return 0, fmt.Errorf("write a whole number from 1 to %d, such as 1000000 or 1e18", keys.MaxTotalStake-1)
	}
	return comet.PowerReduction(n), nil
}

func (c *cometGenesis) given() bool { return c.cmd.Flags().Changed("from-comet") }

// load imports the file. Only the flags that were given take the place of its values.
func (c *cometGenesis) load(o genesis.Options) (*genesis.Genesis, error) {
	flags := c.cmd.Flags()
	for _, name := range []string{"app-state", "admin", "new-admin"} {
		if flags.Changed(name) {
			return nil, fmt.Errorf("--from-comet takes the application's state from the file, so --%s has no meaning", name)
		}
	}
	if !flags.Changed("name") {
		o.Name = ""
	}
	if o.Chain.BlockInterval == 0 {
		o.Chain.BlockInterval = comet.NoBlockInterval
	}
	text, err := textfile.Read(withoutTilde(c.path), genesis.MaxFileSize)
	if err != nil {
		return nil, fmt.Errorf("--from-comet: %w", err)
	}
	c.notes = nil
	g, err := comet.Importer{PowerReduction: c.reduction, Note: func(line string) { c.notes = append(c.notes, line) }}.Genesis(text, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.path, err)
	}
	return g, nil
}

// forCluster returns the options for a network whose validators have yet to be made.
func (c *cometGenesis) forCluster(o genesis.Options) (genesis.Options, error) {
	if _, err := c.load(o); err == nil {
		return o, fmt.Errorf("%s names its validators, and a cluster makes new keys; use `peer genesis --from-comet` "+
			"and `peer init --comet-key`, or take the validators and gen_txs out of the file", c.path)
	} else if !errors.Is(err, comet.ErrNoValidators) {
		return o, err
	}
	// Any validator will do to have the rest checked.
	o.Validators = genesis.ValidatorsOf(nil, keys.Generate())
	g, err := c.load(o)
	if err != nil {
		return o, err
	}
	// The default delay follows from the committee, and so from the real validators.
	g.Chain.ValidatorDelay = o.Chain.ValidatorDelay
	o.Version, o.Name, o.Start, o.Chain = g.Version, g.Name, g.Start, g.Chain
	return o, nil
}

func (c *cometGenesis) describeNotes() string {
	var b strings.Builder
	for _, note := range c.notes {
		fmt.Fprintf(&b, "%-14s %s\n", "note", note)
	}
	return b.String()
}
