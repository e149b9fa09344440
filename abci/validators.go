package abci

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/keys"
)

// Address is how an application knows the validator with a key: the first 20 bytes
// of its SHA-256.
func Address(key keys.PublicKey) []byte { return crypto.AddressHash(key) }

func validatorOf(m keys.Member) types.Validator {
	return types.Validator{Address: Address(m.Key), Power: int64(m.Stake)}
}

// byPower is the order of the specification: the most power first, then by address.
func byPower(a, b types.Validator) int {
	return cmp.Or(cmp.Compare(b.Power, a.Power), bytes.Compare(a.Address, b.Address))
}

func updatesOf(members []keys.Member) []types.ValidatorUpdate {
	slices.SortFunc(members, func(a, b keys.Member) int { return byPower(validatorOf(a), validatorOf(b)) })
	updates := make([]types.ValidatorUpdate, len(members))
	for i, m := range members {
		updates[i] = types.Ed25519ValidatorUpdate(m.Key, int64(m.Stake))
	}
	return updates
}

func membersOf(updates []types.ValidatorUpdate) ([]keys.Member, error) {
	members, seen := make([]keys.Member, len(updates)), map[string]bool{}
	for i, u := range updates {
		key := keys.PublicKey(u.PubKey.GetEd25519())
		switch {
		case key == nil:
			_, kind, _ := strings.Cut(fmt.Sprintf("%T", u.PubKey.Sum), "_")
			return nil, fmt.Errorf("a validator key of the type %q is %w: only ed25519 is", strings.ToLower(kind), ErrUnsupported)
		case u.Power < 0:
			return nil, fmt.Errorf("validator %s has the negative power %d", key, u.Power)
		case seen[string(key)]:
			return nil, fmt.Errorf("validator %s is updated twice", key)
		}
		members[i], seen[string(key)] = keys.Member{Key: key, Stake: keys.Stake(u.Power)}, true
	}
	return members, nil
}

// sameValidators holds InitChain's validators against the genesis, from which alone
// every block's proof must verify.
func sameValidators(roster *keys.Roster, updates []types.ValidatorUpdate) error {
	members, err := membersOf(updates)
	if err != nil || len(members) == 0 {
		return err
	}
	differ := func(format string, args ...any) error {
		return fmt.Errorf("replacing the validators of the genesis is %w: %s; make the genesis with the application's validators",
			ErrUnsupported, fmt.Sprintf(format, args...))
	}
	for _, m := range members {
		if i, ok := roster.Find(m.Key); !ok {
			return differ("the application has %s, which the genesis lacks", m.Key)
		} else if roster.Stake(i) != m.Stake {
			return differ("the application gives %s the power %d, and the genesis the stake %d", m.Key, m.Stake, roster.Stake(i))
		}
	}
	if len(members) != roster.Len() {
		return differ("the application has %d, and the genesis %d", len(members), roster.Len())
	}
	return nil
}

func lastCommitOf(b *chain.Block) (info types.CommitInfo) {
	if len(b.Signers) == 0 {
		return info
	}
	info.Round = int32(min(b.LastCommit.Claim.Iteration-1, 1<<31-1)) // rounds count from 0
	info.Votes = make([]types.VoteInfo, len(b.Signers))
	for i, s := range b.Signers {
		info.Votes[i] = types.VoteInfo{Validator: validatorOf(s.Member), BlockIdFlag: cmtproto.BlockIDFlagAbsent}
		if s.Signed {
			info.Votes[i].BlockIdFlag = cmtproto.BlockIDFlagCommit
		}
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

func misbehaviorOf(b *chain.Block) (list []types.Misbehavior) {
	for _, e := range b.Evidence {
		list = append(list, types.Misbehavior{
			Type: types.MisbehaviorType_DUPLICATE_VOTE, Validator: validatorOf(keys.Member{Key: e.Key, Stake: e.Stake}),
			Height: int64(e.Height), Time: e.Time, TotalVotingPower: int64(e.TotalStake),
		})
	}
	return list
}
