package cosmos

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/tombola-bft/tombola/abci/comet"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/jsonfile"
)

// sourceFormat is that of the file which says what the kept genesis was made from.
const sourceFormat = "tombola genesis source 1\n%x\n%x\n"

// A deriver makes Tombola's genesis of CometBFT's, the same on every node.
type deriver struct {
	files   layout
	newApp  servertypes.AppCreator
	options servertypes.AppOptions
	// restoring says that the node starts from a snapshot, and never calls InitChain.
	restoring bool
	// notes tell of what is not kept as the file has it.
	notes []string
}

// genesis keeps what it derives, since a later version of the application may no longer
// read the chain's first state.
func (d *deriver) genesis(text []byte) (*genesis.Genesis, error) {
	o, rulesText, err := readRules(d.files.rulesFile())
	if err != nil {
		return nil, err
	}
	dir := d.files.dir()
	sourceFile, source := filepath.Join(string(dir), "genesis.source"), fmt.Appendf(nil, sourceFormat, sha256.Sum256(text), sha256.Sum256(rulesText))
	kept, keptErr := genesis.Load(dir.GenesisFile())
	if keptSource, _ := os.ReadFile(sourceFile); keptErr == nil && bytes.Equal(keptSource, source) {
		return kept, nil
	}
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return nil, err
	}
	g, err := d.derive(text, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", d.files.comet.GenesisFile(), err)
	}
	if keptErr == nil && kept.ID() != g.ID() && exists(dir.Data()) {
		return nil, fmt.Errorf("%s or %s has changed since the data in %s was made, and names another network. "+
			"Put the old file back, or run `comet unsafe-reset-all` to begin the new network",
			d.files.comet.GenesisFile(), d.files.rulesFile(), dir)
	}
	encoded, err := g.Encode()
	if err != nil {
		return nil, err
	}
	// Emptied first, so that a crash never leaves it vouching for another genesis.
	for _, file := range []struct {
		path string
		data []byte
	}{{sourceFile, nil}, {dir.GenesisFile(), encoded}, {sourceFile, source}} {
		if err := durable.Replace(file.path, file.data, 0o644); err != nil {
			return nil, err
		}
	}
	return g, nil
}

// derive prefers the validators as gen_txs give them, with their names, so that the network is the
// one that `peer genesis --from-comet` makes. The application has the last word.
func (d *deriver) derive(text []byte, o genesis.Options) (*genesis.Genesis, error) {
	g, importErr := d.importGenesis(text, o)
	if listsValidators(text) {
		return g, importErr
	}
	validators, err := d.initialValidators(text)
	switch {
	case err != nil && importErr == nil && d.restoring:
		d.notes = append(d.notes, fmt.Sprintf("the first validators are taken from gen_txs, since %v", err))
		return g, nil
	case err != nil:
		return nil, errors.Join(importErr, err)
	case importErr == nil && hasExactly(g, validators):
		return g, nil
	}
	o.Validators = validators
	return d.importGenesis(text, o)
}

func (d *deriver) importGenesis(text []byte, o genesis.Options) (*genesis.Genesis, error) {
	d.notes = nil
	importer := comet.Importer{Note: func(note string) { d.notes = append(d.notes, "genesis.json: "+note) }}
	if sdk.DefaultPowerReduction.IsUint64() {
		importer.PowerReduction = comet.PowerReduction(sdk.DefaultPowerReduction.Uint64())
	}
	return importer.Genesis(text, o)
}

func listsValidators(text []byte) bool {
	if consensus := jsonfile.Peek(text, "consensus"); consensus != nil {
		text = consensus
	}
	var list []json.RawMessage
	return json.Unmarshal(jsonfile.Peek(text, "validators"), &list) == nil && len(list) > 0
}

func hasExactly(g *genesis.Genesis, validators []genesis.Validator) bool {
	for _, v := range validators {
		if i, ok := g.Roster().Find(v.Key); !ok || g.Roster().Stake(i) != v.Stake {
			return false
		}
	}
	return len(validators) == g.Roster().Len()
}
