package snapshot

import (
	"errors"
	"os"
	"testing"

	"github.com/tombola-bft/tombola/chain/internal/validity"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/testkit/chaintest"
)

func TestWhichOfferIsTried(t *testing.T) {
	g := must.Get(genesis.New(genesis.Options{Validators: genesis.ValidatorsOf(nil, chaintest.Secret(0))}))
	r := &restorer{RestoreConfig{Rules: validity.NewRules(g), Dir: t.TempDir()}, map[string]bool{}, map[string]int{}}
	older, newer, strange := offer{100, consensus.Hash{1}}, offer{200, consensus.Hash{2}}, offer{900, consensus.Hash{3}}
	listings := map[engine.SnapshotPeer]listing{
		{ID: "named", Named: true}: {offers: []offer{older, newer}}, {ID: "x"}: {offers: []offer{strange}}, {ID: "y"}: {offers: []offer{strange}},
	}
	want := func(why string, o offer) {
		t.Helper()
		if got, _ := r.choose(listings); got != o {
			t.Errorf("%s: it tries that of height %d", why, got.height)
		}
	}
	want("the latest of a named peer", newer)
	r.HaltHeight = 199
	want("none past the halt height", older)
	r.HaltHeight = 0
	must.Do(errors.Join(os.WriteFile(r.dataOf(older), nil, 0o600), r.noteBegun(older)))
	want("one that is partly here, after one kill", older)
	must.Do(r.noteBegun(older))
	want("not one that seems to crash the application", newer)
	r.failures["named"] = 5
	want("a stranger's, once the named peer has failed often", strange)
}
