package eligibility

import (
	"fmt"
	"math/big"
	"math/bits"
	"regexp"
	"strings"

	"github.com/tombola-bft/tombola/keys"
)

// A Share is the part of the nodes that may be corrupt: an exact fraction below
// 1, or "max", the most that a protocol bears. The zero Share is max. Equal
// shares compare equal, however they were written.
type Share struct{ num, den uint64 }

const maxShareLength = 64

var shareSyntax = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)\s*(?:(%)|/\s*(\d+))?$`)

// ParseShare reads "0.2", "20%", "1/5" or "max".
func ParseShare(text string) (Share, error) {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, "max") {
		return Share{}, nil
	}
	if len(text) > maxShareLength {
		return Share{}, fmt.Errorf("a share is at most %d characters long", maxShareLength)
	}
	parts := shareSyntax.FindStringSubmatch(text)
	if parts == nil {
		return Share{}, fmt.Errorf("%q is not a share: write it as 0.2, 20%%, 1/5 or max", text)
	}
	// The syntax leaves nothing for SetString to refuse.
	whole, decimals, _ := strings.Cut(parts[1], ".")
	divisor := "1"
	if parts[2] != "" {
		divisor = "100"
	} else if parts[3] != "" {
		divisor = parts[3]
	}
	num, _ := new(big.Int).SetString(whole+decimals, 10)
	den, _ := new(big.Int).SetString(divisor+strings.Repeat("0", len(decimals)), 10)
	if num.Cmp(den) >= 0 {
		return Share{}, fmt.Errorf("%q is not a share below 1: write a fifth as 0.2, 20%% or 1/5", text)
	}
	share := new(big.Rat).SetFrac(num, den)
	if !share.Denom().IsUint64() {
		return Share{}, fmt.Errorf("the share %q has too many digits: the limit is 19 decimal places", text)
	}
	return Share{share.Num().Uint64(), share.Denom().Uint64()}, nil
}

// IsMax reports whether s is "max".
func (s Share) IsMax() bool { return s.den == 0 }

// Of is the share of n, rounded down to whole nodes.
func (s Share) Of(p Protocol, n keys.Stake) keys.Stake {
	if s.IsMax() {
		return p.mostCorrupt(n)
	}
	hi, lo := bits.Mul64(uint64(n), s.num)
	part, _ := bits.Div64(hi, lo, s.den)
	return keys.Stake(part)
}

// String writes s as a decimal if a short one is exact, and as a fraction if not.
func (s Share) String() string {
	if s.IsMax() {
		return "max"
	}
	share := new(big.Rat).SetFrac(new(big.Int).SetUint64(s.num), new(big.Int).SetUint64(s.den))
	if places, exact := share.FloatPrec(); exact && places <= 19 {
		return share.FloatString(places)
	}
	return share.String()
}

// MarshalText writes what String does.
func (s Share) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what [ParseShare] does.
func (s *Share) UnmarshalText(text []byte) error {
	share, err := ParseShare(string(text))
	if err == nil {
		*s = share
	}
	return err
}
