package compat

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

func forEachNetwork(t *testing.T, protocols []eligibility.Protocol, test func(*revived)) {
	forEachRelease(t, func(t *testing.T, r release) {
		for _, protocol := range protocols {
			t.Run(string(protocol), func(t *testing.T) { revive(t, r, protocol, test) })
		}
	})
}

var killed = slices.DeleteFunc(eligibility.Protocols(), func(p eligibility.Protocol) bool { return !interrupts(p) })

func TestReleasedHomesOpenWhole(t *testing.T) {
	forEachNetwork(t, eligibility.Protocols(), func(v *revived) {
		if len(v.Peers) < 4 || len(v.Blocks)+len(v.Decisions) < 2 {
			v.t.Fatal("the recording is empty")
		}
		if v.Blocks != nil && !slices.ContainsFunc(v.Receipts, func(r recordedReceipt) bool { return r.Code != 0 }) {
			v.t.Error("the recording has no failed transaction")
		}
		for i := range v.Peers {
			if err := v.opensWhole(i); err != nil {
				v.t.Errorf("node %d: %v", i, err)
			}
		}
	})
}

func TestReleasedSettingsKeepTheirMeaning(t *testing.T) {
	forEachRelease(t, func(t *testing.T, r release) {
		dir := home.Dir(r.copyOf(t, operatorHome))
		want := home.DefaultConfig()
		for _, s := range operatorSettings() {
			must.Do(want.Set(s.Key, s.Value))
		}
		want.API.Token = home.Token(strings.TrimSpace(string(must.Get(os.ReadFile(filepath.Join(string(dir), "keys", "api.token"))))))
		if got, err := home.LoadConfig(dir); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	})
}

func TestReleasedPublicFilesVerify(t *testing.T) {
	forEachNetwork(t, eligibility.Protocols(), func(v *revived) {
		g := must.Get(genesis.Load(v.path("genesis.json")))
		for i, want := range v.Peers {
			public, err := home.LoadPublic(v.home(i).ValidatorFile())
			if err != nil || public.Validator.Key.String() != want.Key || public.PeerID != p2p.PeerID(must.Get(home.Load(v.home(i))).Identity) {
				v.t.Errorf("node %d's validator.json is %+v: %v", i, public, err)
			}
		}
		for _, want := range v.Decisions {
			var d genesis.Decision
			v.require(d.UnmarshalJSON(must.Get(os.ReadFile(v.proof(want.Instance)))))
			if err := verifyDecision(d, g); err != nil || d.Value != want.Value {
				v.t.Errorf("decision %d is %d: %v", want.Instance, d.Value, err)
			}
		}
		for _, want := range v.Blocks {
			proof, err := chain.ParseProof(must.Get(os.ReadFile(v.proof(want.Height))))
			v.require(err)
			if err := proof.Verify(g); err != nil || proof.Header.Hash().String() != want.Hash {
				v.t.Errorf("block %d is %s: %v", want.Height, proof.Header.Hash(), err)
			}
			if int(want.Height) == len(v.Blocks) && len(proof.Handovers) != 2 {
				v.t.Errorf("the last proof has %d changes of validators", len(proof.Handovers))
			}
		}
	})
}

func TestReleasedPeerBooksAreEnoughToMeet(t *testing.T) {
	forEachNetwork(t, []eligibility.Protocol{eligibility.PartialSync}, func(v *revived) { v.require(v.meetsByItsBook(0, 3)) })
}

func TestKilledPeersResumeTheirIteration(t *testing.T) {
	forEachNetwork(t, killed, func(v *revived) {
		for i := range 3 {
			v.require(v.resumes(i))
		}
	})
}

func TestReleasedNetworksGoOn(t *testing.T) {
	forEachNetwork(t, eligibility.Protocols(), func(v *revived) {
		v.start(0, 1, 2)
		if at := v.Interrupted; at != nil {
			// These three can decide in that iteration only if each sends its old tickets again.
			v.require(v.await(0, "past the interruption", func(s node.Status) bool { return s.Height >= at.Instance }))
			if v.Blocks != nil {
				v.require(sameNewProof(must.Get(v.nodes[0].Proof(at.Instance, 0)), v.sequel()))
			} else {
				v.require(sameNewProof(must.Get(v.nodes[0].Decision(at.Instance)), v.sequel()))
			}
		}
		for i := 3; i < len(v.Peers); i++ {
			v.start(i)
		}
		v.stop(0) // so that those who have just joined are needed
		for i := range v.nodes {
			v.require(v.await(i, "connected", func(s node.Status) bool { return s.Peers == len(v.nodes)-1 }))
		}
		ctx, cancel := context.WithTimeout(v.t.Context(), 10*time.Minute)
		defer cancel()
		if v.Blocks != nil {
			v.extendChain(ctx)
		} else {
			v.agreeAgain(ctx)
		}
		for i, n := range v.nodes {
			if s := n.Status(); s.Voting != v.Peers[i].Voting {
				v.t.Errorf("node %d: voting is %t: %s", i, s.Voting, s.VotingReason)
			}
		}
	})
}

func (v *revived) extendChain(ctx context.Context) {
	receipt, err := v.nodes[1].Submit(ctx, kv.Set("decade", "next"))
	v.require(err)
	for i, n := range v.nodes {
		v.require(n.WaitFor(ctx, receipt.Height))
		v.require(v.sameState(i))
		if block := must.Get(n.Block(receipt.Height)); block.Hash() != receipt.Block || block.Time.Year() < v.Time.Year()+10 {
			v.t.Errorf("node %d has block %s of %s, and node 1 has %s", i, block.Hash(), block.Time, receipt.Block)
		}
		v.require(must.Get(n.Proof(receipt.Height, 0)).Verify(n.Genesis()))
	}
	old := must.Get(v.nodes[1].Block(v.Receipts[0].Height)).Txs[0]
	if _, err := v.nodes[1].Submit(ctx, old); !errors.As(err, new(*chain.DuplicateError)) {
		v.t.Errorf("a transaction of the release, sent again, gets %v", err)
	}
}

func (v *revived) agreeAgain(ctx context.Context) {
	s := v.nodes[1].Status()
	k := s.Height + 10
	if s.NextInstance != nil {
		k = *s.NextInstance + 1
	}
	var wg sync.WaitGroup
	for i, n := range v.nodes {
		wg.Go(func() {
			d, err := n.Agree(ctx, k, 1)
			if err == nil {
				err = verifyDecision(d, n.Genesis())
			}
			if err != nil || d.Value != consensus.Bit(1) {
				v.t.Errorf("node %d decided %d in instance %d: %v", i, d.Value, k, err)
			}
		})
	}
	wg.Wait()
}

// Each loss stands for a reader that passes over a file of the release in silence.
func TestTheChecksOfHomesCanFail(t *testing.T) {
	remove := func(v *revived, i int, names ...string) {
		for _, name := range names {
			must.Do(os.Remove(v.data(i, name)))
		}
	}
	for _, c := range []struct {
		lost     string
		protocol eligibility.Protocol
		try      func(*revived) error
		want     []string
	}{
		{"blocks", eligibility.Chain, func(v *revived) error {
			remove(v, 0, "blocks.db", "kv.db", "journal", "network")
			return v.opensWhole(0)
		}, []string{"the status is", "block 1:", "a receipt is"}},
		{"decisions", eligibility.Sync, func(v *revived) error {
			remove(v, 0, "decisions.db", "network")
			return v.opensWhole(0)
		}, []string{"not decided"}},
		{"key", eligibility.PhaseKing, func(v *revived) error {
			key := filepath.Join("keys", "node.key")
			writeFile(filepath.Join(string(v.home(0)), key), must.Get(os.ReadFile(filepath.Join(string(v.home(1)), key))))
			return v.opensWhole(0)
		}, []string{"the status is"}},
		{"lock", eligibility.PartialSync, func(v *revived) error {
			path := v.data(0, "journal")
			must.Do(os.Truncate(path, must.Get(os.Stat(path)).Size()-1)) // the Commit is now a torn record
			return v.resumes(0)
		}, []string{"never back in its iteration"}},
		{"books", eligibility.PartialSync, func(v *revived) error {
			remove(v, 0, "peers")
			remove(v, 3, "peers")
			return v.meetsByItsBook(0, 3)
		}, []string{"never connected"}},
	} {
		t.Run(c.lost, func(t *testing.T) {
			revive(t, releases[0], c.protocol, func(v *revived) { wantFindings(v.t, fmt.Sprint(c.try(v)), c.want...) })
		})
	}
}

func wantFindings(t *testing.T, report string, findings ...string) {
	t.Helper()
	for _, finding := range findings {
		if !strings.Contains(report, finding) {
			t.Errorf("the check does not report %q, but only:\n%s", finding, report)
		}
	}
}
