package attendance

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

func TestInASampledCommitteeAbsenceGoesByStake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		members := []keys.Member{{Key: []byte{1}, Stake: 899_000}, {Key: []byte{2}, Stake: 100_000}, {Key: []byte{3}, Stake: 1000}}
		setup := consensus.Setup{Roster: must.Get(keys.NewRoster(members)), Committee: eligibility.Committee{Nodes: 1_000_000, Size: 100}}
		r := New(setup.Roster, setup.Committee)
		for height := consensus.Instance(1); height <= 10*missedDraws+1; height++ {
			setup.Instance = height
			r.Signed(&setup, 0)
			time.Sleep(time.Second)
			// The second should win at each height, and the third at one in ten.
			want := members[1 : 1+min(height/missedDraws, 1)+height/(10*missedDraws)]
			if got := r.Absent(height + 1); len(got) != len(want) || r.Unheard(&setup, 1) {
				t.Fatalf("at height %d: %v", height, got)
			}
		}
		// A record follows its key to another place, and a newcomer has missed nothing.
		changed := consensus.Setup{Instance: 999, Committee: setup.Committee, Roster: must.Get(keys.NewRoster([]keys.Member{members[1], {Key: []byte{4}, Stake: 1e6}, members[0]}))}
		if r.Signed(&changed); !reflect.DeepEqual(r.Absent(0), members[1:2]) || r.Of(members[0].Key, 0).Signed.Height != setup.Instance {
			t.Errorf("after a change: %v", r.Absent(0))
		}
	})
}
