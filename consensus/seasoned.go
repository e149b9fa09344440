package consensus

import (
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/keys"
)

// SeasoningHeights is for how many heights, the present one among them, a key must
// have held stake for its proposals to rank on it.
const SeasoningHeights = 320

// A StakeHistory tells how a chain's validators came by their stake. It is safe for
// concurrent use.
type StakeHistory interface {
	// Raises lists each growth of the validator's stake that is not yet seasoned,
	// the latest first.
	Raises(keys.Index) []Raise
}

// A Raise is a growth of one key's stake, or its joining.
type Raise struct {
	// From is the first height with the greater stake.
	From   Instance
	Before keys.Stake
}

// rank orders a winning proposal on the least stake that its key has held of late.
// Whoever knows a seed could otherwise move stake to the key that wins on it.
func (s *Setup) rank(sender keys.Index, out eligibility.Output, seats eligibility.Seats) eligibility.Rank {
	if s.History == nil {
		return eligibility.RankOf(out, seats)
	}
	stake := s.Roster.Stake(sender)
	for _, raise := range s.History.Raises(sender) {
		if raise.Before >= stake {
			continue
		}
		stake = raise.Before
		older := s.Chance(Propose).Seats(out, stake)
		if older == 0 {
			return unseasoned(s.Instance-raise.From, eligibility.RankOf(out, seats))
		}
		seats = older
	}
	return eligibility.RankOf(out, seats)
}

// unseasoned ranks after every seasoned ticket, as those leave the second bit clear
// if they set the first. Older stake goes first, so that moving stake gains nothing
// even when all validators are new.
func unseasoned(age Instance, rank eligibility.Rank) eligibility.Rank {
	youth := eligibility.Rank(SeasoningHeights - min(age, SeasoningHeights))
	return 3<<62 | youth<<52 | rank>>12
}
