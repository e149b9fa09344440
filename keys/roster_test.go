package keys

import (
	"crypto/sha256"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/internal/testkit/golden"
)

func testMembers(n int) []Member {
	members := make([]Member, n)
	for i := range members {
		key := sha256.Sum256(fmt.Append(nil, i))
		members[i] = Member{Key: key[:], Stake: Stake(i + 1)}
	}
	return members
}

func mustRoster(t testing.TB, members []Member) *Roster {
	t.Helper()
	r, err := NewRoster(members)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestRosterLookups(t *testing.T) {
	for _, n := range []int{1, 2, 3, 1000} {
		all := testMembers(n + 1)
		r := mustRoster(t, all[:n])
		for i, member := range all[:n] {
			if at, ok := r.Find(member.Key); !ok || at != Index(i) || !slices.Equal(r.Key(at), member.Key) || r.Stake(at) != member.Stake {
				t.Fatalf("member %d of %d is found at %d, %v", i, n, at, ok)
			}
		}
		if _, ok := r.Find(all[n].Key); ok || r.Key(Index(n)) != nil || r.Stake(Index(n)) != 0 {
			t.Errorf("a roster of %d has one member more", n)
		}
		if r.Len() != n || r.Total() != Stake(n*(n+1)/2) {
			t.Errorf("%d members have length %d and total %d", n, r.Len(), r.Total())
		}
	}
}

func TestRosterNeverChanges(t *testing.T) {
	given := testMembers(3)
	r := mustRoster(t, given)
	clear(given[0].Key)
	clear(r.Members()[1].Key)
	_ = append(r.Key(1), 0xff)
	if !reflect.DeepEqual(r.Members(), testMembers(3)) {
		t.Errorf("members are now %v", r.Members())
	}
}

func TestRosterRefusals(t *testing.T) {
	a, b := PublicKey{1}, PublicKey{2}
	for cause, members := range map[string][]Member{
		"at least one":                         nil,
		"member 0 has a key of 0 bytes":        {{nil, 1}},
		"member 1 has a key of 2 bytes":        {{a, 1}, {PublicKey{1, 2}, 1}},
		"member 2 has a duplicate of member 0": {{a, 1}, {b, 1}, {a, 2}},
		"member 1 has a stake of zero":         {{a, 1}, {b, 0}},
		"member 1 takes the total":             {{a, MaxTotalStake}, {b, 1}},
		"over the limit":                       {{a, 1}, {b, 1<<64 - 1}},
	} {
		if _, err := NewRoster(members); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%v: error %v, want one about %q", members, err, cause)
		}
	}
	mustRoster(t, []Member{{a, MaxTotalStake - 1}, {b, 1}})
}

func TestRosterHash(t *testing.T) {
	hash := mustRoster(t, testMembers(3)).Hash()
	golden.Check(t, "roster-hash.txt", fmt.Appendf(nil, "%x\n", hash))
	for name, change := range map[string]func([]Member){
		"a key":     func(m []Member) { m[2].Key[31]++ },
		"a stake":   func(m []Member) { m[2].Stake++ },
		"the order": slices.Reverse[[]Member],
	} {
		members := testMembers(3)
		if change(members); mustRoster(t, members).Hash() == hash {
			t.Errorf("changing %s keeps the hash", name)
		}
	}
}

func TestPublicKeyRefusals(t *testing.T) {
	for text, cause := range map[string]string{" ": "empty", "abc": "odd", "0xab": `"x"`, strings.Repeat("ab", MaxKeySize+1): "limit"} {
		if err := new(PublicKey).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: error %v, want one about %q", text, err, cause)
		}
	}
}

func FuzzPublicKeyText(f *testing.F) {
	f.Add(" 00Ff\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		var key PublicKey
		if key.UnmarshalText([]byte(text)) != nil {
			return
		}
		if written, _ := key.MarshalText(); string(written) != strings.ToLower(strings.TrimSpace(text)) {
			t.Errorf("%q is written back as %q", text, written)
		}
	})
}

func BenchmarkRosterOfAMillion(b *testing.B) {
	members := testMembers(1e6)
	b.ReportAllocs()
	for b.Loop() {
		mustRoster(b, members)
	}
}
