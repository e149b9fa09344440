package eligibility

import (
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/keys"
)

func TestParseShare(t *testing.T) {
	for want, spellings := range map[string][]string{
		"0.2":   {"0.2", ".2", "0.200", "20%", " 20 % ", "20.0%", "1/5", "2 / 10", "010/050"},
		"0.125": {"12.5%", "1/8"},
		"1/3":   {"1/3", "3/9"},
		"0":     {"0", "0%", "0/7"},
		"max":   {"max", " MAX\n"},
	} {
		for _, text := range spellings {
			if got, err := ParseShare(text); err != nil || got.String() != want {
				t.Errorf("%q reads as %v, %v; want %s", text, got, err, want)
			}
		}
	}
	for cause, texts := range map[string][]string{
		"is not a share:": {"", "-0.1", "0,2", "NaN", "1e-1", "0x1/5", "1/5%", ".", "half"},
		"below 1":         {"1", "20", "100%", "5/1", "1/0", "0/0"},
		"too many digits": {"0.12345678901234567890123"},
		"characters":      {strings.Repeat("0", 65)},
	} {
		for _, text := range texts {
			if _, err := ParseShare(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q: error %v, want one about %q", text, err, cause)
			}
		}
	}
}

func TestShareOf(t *testing.T) {
	for _, c := range []struct {
		share    string
		protocol Protocol
		n, want  keys.Stake
	}{
		{"0.29", Sync, 100, 29}, // In floating point the product is below 29.
		{"0.1", Sync, 19, 1},
		{"3/16", Chain, 1 << 62, 3 << 58},
		{"max", Sync, 4, 1},
		{"max", Sync, 5, 2},
		{"max", PartialSync, 6, 1},
		{"max", PartialSync, 7, 2},
		{"max", Chain, 0, 0},
	} {
		if share, _ := ParseShare(c.share); share.Of(c.protocol, c.n) != c.want {
			t.Errorf("%+v: got %d", c, share.Of(c.protocol, c.n))
		}
	}
}

func FuzzParseShare(f *testing.F) {
	for _, seed := range []string{"0.2", "20%", "1/3", "max", "1/9223372036854775808", "1.5/7"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var share, again Share
		if share.UnmarshalText([]byte(text)) != nil {
			return
		}
		written, _ := share.MarshalText()
		if err := again.UnmarshalText(written); err != nil || again != share || share.Of(Sync, Unbounded) >= Unbounded {
			t.Errorf("%q is written as %q, which reads as %v, %v", text, written, again, err)
		}
	})
}
