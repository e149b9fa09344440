package rescue

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/tombola-bft/tombola/abci"
	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// ExportOptions say how the new genesis differs from the old. The same options at the same
// height give the same network id on every peer.
type ExportOptions struct {
	// AppState is the state after the last block, from an application that exports by itself.
	AppState []byte
	// Drop names validators to leave out, by name or by key in hexadecimal.
	Drop []string
	// Set adds validators, or changes their stake. One with no key is found by its Name, as for Drop.
	Set []genesis.Validator
	// Sizing, unless it is nil, sizes the committee again. Otherwise a sampled one is kept.
	Sizing *Sizing
	// Name is the old one by default, and Start the time of the last block.
	Name  string
	Start time.Time
}

// Sizing holds the fields of [genesis.Options] that size a committee.
type Sizing struct {
	Corrupt  eligibility.Share
	Security eligibility.Bits
	SizedFor keys.Stake
}

// An Export is a genesis that carries on from the end of a chain.
type Export struct {
	Genesis *genesis.Genesis
	End     chain.End
	// Pending are the changes of validators that had been made and were not yet in force. They
	// hold from the new chain's first block, unless the options change them.
	Pending []keys.Member
}

// Export makes a genesis of the latest version that begins at the height after the last block.
// The application must be a [chain.Exporter], or nil with an AppState in the options.
func (p *Peer) Export(ctx context.Context, app chain.Application, o ExportOptions) (e Export, err error) {
	exporter, canExport := app.(chain.Exporter)
	if o.AppState == nil && !canExport {
		return e, errors.New("the application does not export its state through the node: give that state, as with --app-state FILE")
	}
	if e.End, err = p.chain.End(ctx, app); err != nil {
		return e, err
	}
	if o.AppState == nil {
		if o.AppState, err = exporter.Export(ctx); err != nil {
			return e, fmt.Errorf("the application, exporting its state: %w", err)
		}
	}
	e.Pending = changesBetween(e.End.Validators, e.End.Eventual)
	old := *p.chain.Genesis
	// An application that exports through the node has its parameters in its state.
	// And only a genesis with parameters may hold a key that never signs.
	mute := func(m keys.Member) bool { return old.Lottery.CheckKey(m.Key) != nil }
	if !canExport && (len(e.End.Params) > 0 || slices.ContainsFunc(e.End.Eventual.Members(), mute)) {
		params, err := abci.Params(&old, e.End.Params)
		if err == nil {
			old.Chain.ConsensusParams, err = cmtjson.Marshal(params)
		}
		if err != nil {
			return e, fmt.Errorf("the application's parameters are not those of ABCI, so only it can export them: %w", err)
		}
	}
	e.Genesis, err = successor(&old, e.End, o)
	return e, err
}

func changesBetween(before, after *keys.Roster) (changes []keys.Member) {
	for _, m := range before.Members() {
		if _, stays := after.Find(m.Key); !stays {
			changes = append(changes, keys.Member{Key: m.Key})
		}
	}
	for _, m := range after.Members() {
		if i, was := before.Find(m.Key); !was || before.Stake(i) != m.Stake {
			changes = append(changes, m)
		}
	}
	return changes
}

func successor(old *genesis.Genesis, end chain.End, o ExportOptions) (_ *genesis.Genesis, err error) {
	g := *old
	g.Version, g.Name, g.Start = genesis.LatestVersion, cmp.Or(o.Name, old.Name), end.Time
	g.Chain.InitialHeight, g.Chain.AppState = end.Height+1, o.AppState
	if !o.Start.IsZero() {
		if g.Start = o.Start; g.Start.Before(end.Time) {
			return nil, fmt.Errorf("the new chain cannot start before the last block, of %s", end.Time.Format(time.RFC3339Nano))
		}
	}
	if g.Validators, err = edit(named(end.Eventual, old), o); err != nil {
		return nil, err
	}
	// This checks the validators too, and without a sizing has everyone vote.
	sizing := cmp.Or(o.Sizing, new(Sizing))
	sized, err := genesis.New(genesis.Options{
		Lottery: g.Lottery, Validators: g.Validators, Corrupt: sizing.Corrupt, Security: sizing.Security, SizedFor: sizing.SizedFor,
		Chain: genesis.Chain{ConsensusParams: g.Chain.ConsensusParams},
	})
	switch {
	case o.Sizing == nil && old.Committee.Sampled():
	case err != nil:
		return nil, err
	default:
		g.Committee, g.Chain.ValidatorDelay = sized.Committee, max(g.Chain.ValidatorDelay, sized.Chain.ValidatorDelay)
	}
	if err := g.Validate(); err != nil {
		return nil, fmt.Errorf("the new genesis: %w", err)
	}
	return &g, nil
}

// named gives the validators the names that the old genesis has for them.
func named(roster *keys.Roster, old *genesis.Genesis) (validators []genesis.Validator) {
	for _, m := range roster.Members() {
		v := genesis.Validator{Key: m.Key, Stake: m.Stake}
		if i, ok := old.Roster().Find(m.Key); ok {
			v.Name = old.Validators[i].Name
		}
		validators = append(validators, v)
	}
	return validators
}

// edit refuses to touch a validator twice, and sorts by key, so the order of the edits cannot matter.
func edit(validators []genesis.Validator, o ExportOptions) ([]genesis.Validator, error) {
	edits := slices.Clone(o.Set)
	for _, name := range o.Drop {
		edits = append(edits, genesis.Validator{Name: name})
	}
	edited, changed := slices.Clone(validators), map[string]bool{}
	for _, v := range edits {
		if v.Key == nil {
			found, err := find(validators, v.Name)
			if err != nil {
				return nil, err
			}
			v.Key, v.Name = found.Key, found.Name
		}
		if changed[string(v.Key)] {
			return nil, fmt.Errorf("the validator %s is changed twice", v.Key)
		}
		changed[string(v.Key)] = true
		edited = slices.DeleteFunc(edited, func(other genesis.Validator) bool { return bytes.Equal(other.Key, v.Key) })
		if v.Stake > 0 {
			edited = append(edited, v)
		}
	}
	slices.SortFunc(edited, func(a, b genesis.Validator) int { return bytes.Compare(a.Key, b.Key) })
	return edited, nil
}

func find(validators []genesis.Validator, nameOrKey string) (genesis.Validator, error) {
	text := strings.TrimSpace(nameOrKey)
	matches := slices.DeleteFunc(slices.Clone(validators), func(v genesis.Validator) bool {
		return text == "" || v.Name != text && !strings.EqualFold(v.Key.String(), text)
	})
	switch len(matches) {
	case 0:
		return genesis.Validator{}, fmt.Errorf("no validator has the name or key %.80q", text)
	case 1:
		return matches[0], nil
	}
	return genesis.Validator{}, fmt.Errorf("%d validators have the name %q: give the key", len(matches), text)
}
