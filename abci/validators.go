package abci

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/keys"
)

func validatorOf(m keys.Member) types.Validator {
	return types.Validator{Address: Address(m.Key), Power: int64(m.Stake)}
}

// byPower is the order of the specification: the most power first, then by address.
func byPower(a, b types.Validator) int {
	return cmp.Or(cmp.Compare(b.Power, a.Power), bytes.Compare(a.Address, b.Address))
}

// firstValidators are what InitChain is told.
func firstValidators(roster *keys.Roster) []types.ValidatorUpdate {
	members := roster.Members()
	slices.SortFunc(members, func(a, b keys.Member) int { return byPower(validatorOf(a), validatorOf(b)) })
	return ValidatorUpdates(members)
}

// ValidatorUpdates are the changes as the application gave them, but for keys that [PubKey] does not give.
func ValidatorUpdates(changes []keys.Member) (updates []types.ValidatorUpdate) {
	for _, m := range changes {
		if PubKey(m.Key) != nil {
			updates = append(updates, types.Ed25519ValidatorUpdate(m.Key, int64(m.Stake)))
		}
	}
	return updates
}

// changesOf goes on past what it cannot follow, since a transaction can bring any update about.
func changesOf(updates []types.ValidatorUpdate) (changes []keys.Member, faults []error) {
	for _, u := range updates {
		key, err := keyOf(u.PubKey)
		switch {
		case key == nil:
			err = fmt.Errorf("%w; the update is left out", err)
		case u.Power < 0:
			key, err = nil, fmt.Errorf("validator %X has the negative power %d; the update is left out", Address(key), u.Power)
		case err != nil && u.Power > 0:
			err = fmt.Errorf("%w; validator %X can never sign", err, Address(key))
		default:
			err = nil
		}
		if key != nil {
			changes = append(changes, keys.Member{Key: key, Stake: keys.Stake(u.Power)})
		}
		if err != nil && len(faults) < maxFaults {
			faults = append(faults, err)
		}
	}
	return changes, faults
}

// maxFaults is how many of one block are told.
const maxFaults = 16

// sameValidators holds InitChain's validators against the genesis, from which alone
// every block's proof must verify.
func sameValidators(roster *keys.Roster, updates []types.ValidatorUpdate) error {
	members, faults := changesOf(updates)
	unknown := func(m keys.Member) bool { _, ok := roster.Find(m.Key); return !ok }
	// A key of another type may come along from the chain before, as its stand-in.
	if len(faults) > 0 && (len(members) < len(updates) || slices.ContainsFunc(members, unknown)) || len(members) == 0 {
		return errors.Join(faults...)
	}
	seen := map[keys.Index]bool{}
	differ := func(format string, args ...any) error {
		return fmt.Errorf("replacing the validators of the genesis is %w: %s; make the genesis with the application's validators",
			ErrUnsupported, fmt.Sprintf(format, args...))
	}
	for _, m := range members {
		i, ok := roster.Find(m.Key)
		if seen[i] = true; !ok {
			return differ("the application has %s, which the genesis lacks", m.Key)
		} else if roster.Stake(i) != m.Stake {
			return differ("the application gives %s the power %d, and the genesis the stake %d", m.Key, m.Stake, roster.Stake(i))
		}
	}
	if len(seen) != roster.Len() {
		return differ("the application has %d, and the genesis %d", len(seen), roster.Len())
	}
	return nil
}

// Votes is what the application is told of a block's parent. From genesis version 2 it lists the
// validators that CometBFT would have had, whatever the chain's delay. One who had no vote, as the
// committee is sampled or its stake does not count yet, is NIL, which applications take as present.
func Votes(g *genesis.Genesis, b *chain.Block) (info types.CommitInfo) {
	flags := make(map[string]cmtproto.BlockIDFlag, len(b.Signers))
	var listed []keys.Member
	for _, s := range b.Signers {
		if flags[string(s.Key)] = cmtproto.BlockIDFlagAbsent; s.Signed {
			flags[string(s.Key)] = cmtproto.BlockIDFlagCommit
		}
		if g.Version < genesis.Version2 {
			listed = append(listed, s.Member)
		}
	}
	if b.Bonded != nil {
		listed = b.Bonded.Members()
	}
	if len(b.Signers) > 0 {
		info.Round = int32(min(b.LastCommit.Claim.Iteration-1, 1<<31-1)) // rounds count from 0
	}
	for _, m := range listed {
		info.Votes = append(info.Votes, types.VoteInfo{Validator: validatorOf(m), BlockIdFlag: cmp.Or(flags[string(m.Key)], cmtproto.BlockIDFlagNil)})
	}
	slices.SortFunc(info.Votes, func(a, b types.VoteInfo) int { return byPower(a.Validator, b.Validator) })
	return info
}

func extended(info types.CommitInfo) types.ExtendedCommitInfo {
	out := types.ExtendedCommitInfo{Round: info.Round}
	for _, v := range info.Votes {
		out.Votes = append(out.Votes, types.ExtendedVoteInfo{Validator: v.Validator, BlockIdFlag: v.BlockIdFlag})
	}
	return out
}

// Misbehavior is what the application is told of a block's evidence.
func Misbehavior(b *chain.Block) (list []types.Misbehavior) {
	for _, e := range b.Evidence {
		list = append(list, types.Misbehavior{
			Type: types.MisbehaviorType_DUPLICATE_VOTE, Validator: validatorOf(keys.Member{Key: e.Key, Stake: e.Stake}),
			Height: int64(e.Height), Time: e.Time, TotalVotingPower: int64(e.TotalStake),
		})
	}
	return list
}
