package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/home"
	"github.com/tombola-bft/tombola/p2p"
)

// opensWhole starts a node with no peer, so that all it knows is from its own disk,
// and holds that against the recording.
func (v *revived) opensWhole(i int) error {
	config := must.Get(os.ReadFile(v.home(i).ConfigFile()))
	if err := v.try(i); err != nil {
		return err
	}
	err := errors.Join(v.sameIdentity(i), v.sameBlocks(i), v.sameState(i), v.sameDecisions(i))
	v.stop(i)
	if !bytes.Equal(config, must.Get(os.ReadFile(v.home(i).ConfigFile()))) {
		err = errors.Join(err, errors.New("config.toml was rewritten"))
	}
	return err
}

func (v *revived) sameIdentity(i int) error {
	time.Sleep(time.Millisecond) // for the node to settle
	s, want := v.nodes[i].Status(), v.Peers[i]
	got := recordedPeer{
		Key: s.Key.String(), PeerID: p2p.PeerID(must.Get(home.Load(v.home(i))).Identity).String(), Voting: s.Voting,
		Height: min(s.Height, want.Height), AppHash: s.AppHash, // it may have gone on before it was stopped
	}
	if got != want || s.NetworkID.String() != v.NetworkID {
		return fmt.Errorf("the status is %+v in network %s, and was %+v in %s; %s", got, s.NetworkID, want, v.NetworkID, s.VotingReason)
	}
	return nil
}

func (v *revived) sameBlocks(i int) error {
	n := v.nodes[i]
	for _, want := range v.Blocks {
		if want.Height > v.Peers[i].Height {
			break
		}
		block, err := n.Block(want.Height)
		if err != nil {
			return fmt.Errorf("block %d: %w", want.Height, err)
		}
		if block.Hash().String() != want.Hash || !slices.EqualFunc(block.Txs, want.Txs, bytes.Equal) {
			return fmt.Errorf("block %d is %s, and was %s", want.Height, block.Hash(), want.Hash)
		}
		proof, err := n.Proof(want.Height, 0)
		if err == nil {
			err = proof.Verify(n.Genesis())
		}
		if err == nil && i == 0 {
			err = sameProof(proof, v.proof(want.Height))
		}
		if err != nil {
			return fmt.Errorf("the proof of block %d: %w", want.Height, err)
		}
	}
	return nil
}

func (v *revived) sameState(i int) error {
	for _, want := range v.Receipts {
		r, err := v.nodes[i].Receipt(want.Tx)
		if got := (recordedReceipt{r.Height, r.Block.String(), r.Tx, r.Index, uint32(r.Code)}); err != nil || got != want {
			return errors.Join(fmt.Errorf("a receipt is %+v, and was %+v", got, want), err)
		}
	}
	for key, want := range v.Values {
		if got, err := v.nodes[i].Query(v.t.Context(), chain.Query{Data: []byte(key)}); err != nil || got.Code != 0 || string(got.Value) != want {
			return errors.Join(fmt.Errorf("the value of %s is %.40q with code %d, and was %.40q", key, got.Value, got.Code, want), err)
		}
	}
	return nil
}

func (v *revived) sameDecisions(i int) error {
	for _, want := range v.Decisions {
		d, err := v.nodes[i].Decision(want.Instance)
		if err == nil && d.Value != want.Value {
			err = fmt.Errorf("it is %d, and was %d", d.Value, want.Value)
		}
		if err == nil {
			err = verifyDecision(d, v.nodes[i].Genesis())
		}
		if err == nil && i == 0 {
			err = sameProof(d, v.proof(want.Instance))
		}
		if err != nil {
			return fmt.Errorf("decision %d: %w", want.Instance, err)
		}
	}
	return nil
}

func verifyDecision(d genesis.Decision, g *genesis.Genesis) error {
	err := d.Verify(g)
	if g.Protocol() == eligibility.PhaseKing && errors.Is(err, genesis.ErrNoProof) {
		return nil
	}
	return err
}

// sameProof compares a proof with a file of the release, ticket for ticket.
func sameProof(proof json.Marshaler, path string) error {
	var want bytes.Buffer
	must.Do(json.Compact(&want, must.Get(os.ReadFile(path))))
	if got := must.Get(json.Marshal(proof)); !bytes.Equal(got, want.Bytes()) {
		return fmt.Errorf("it is\n%s\nand the release's is\n%s", got, &want)
	}
	return nil
}

// sameNewProof is sameProof for one that has just been made. Its Commits are in the order in
// which they arrived, which differs from run to run.
func sameNewProof(proof json.Marshaler, path string) error {
	sorted := func(text []byte) []byte {
		var fields map[string]json.RawMessage
		var commits []json.RawMessage
		must.Do(json.Unmarshal(text, &fields))
		must.Do(json.Unmarshal(must.Get(json.Marshal(fields["commits"])), &commits))
		slices.SortFunc(commits, func(a, b json.RawMessage) int { return bytes.Compare(a, b) })
		fields["commits"] = must.Get(json.Marshal(commits))
		return must.Get(json.Marshal(fields))
	}
	if got, want := sorted(must.Get(json.Marshal(proof))), sorted(must.Get(os.ReadFile(path))); !bytes.Equal(got, want) {
		return fmt.Errorf("it is\n%s\nand the release's is\n%s", got, want)
	}
	return nil
}

// resumes starts one of the killed nodes alone, and checks that it is where it was.
func (v *revived) resumes(i int) error {
	at := v.Interrupted
	before := v.attempts(i)
	if err := v.try(i); err != nil {
		return err
	}
	// Node 2 has its own Vote. The others have their lock, and their own Commit.
	want := map[string]eligibility.Seats{"vote": 3, "commit": 1}
	if i == 2 {
		want = map[string]eligibility.Seats{"vote": 1}
	}
	err := v.await(i, "back in its iteration with its tickets", func(s node.Status) bool {
		return slices.ContainsFunc(s.Open, func(p node.Progress) bool {
			held := slices.DeleteFunc(p.Tickets, func(c node.Count) bool {
				return c.Iteration != at.Iteration || c.Value != at.Value || c.Seats != want[c.Kind] || c.Seats == 0
			})
			return p.Instance == at.Instance && p.Iteration == at.Iteration && p.Abstained == "" && len(held) == len(want)
		})
	})
	if err == nil && i < 2 && v.Blocks == nil {
		if _, refused := v.nodes[i].Agree(v.t.Context(), at.Instance, 0); !errors.Is(refused, node.ErrInputConflict) {
			err = fmt.Errorf("a second input gets %v", refused) //nolint:errorlint // it may be nil
		}
	}
	time.Sleep(time.Minute) // past every wait of the iteration
	v.stop(i)
	if err != nil {
		return err
	}
	after := v.attempts(i)
	if len(after) <= len(before) || !slices.Equal(after[:len(before)], before) {
		return fmt.Errorf("the journal had %v, and now has %v", before, after)
	}
	for _, c := range after[len(before):] {
		if slices.ContainsFunc(before, func(b consensus.Claim) bool { return b.Kind == c.Kind && b.Iteration == c.Iteration && b != c }) {
			return fmt.Errorf("it attempted a second value, %v, after %v", c, before)
		}
	}
	return nil
}

// attempts reads a copy of a stopped node's journal, which stays as it is.
func (v *revived) attempts(i int) (claims []consensus.Claim) {
	path := v.path("journal.copy")
	writeFile(path, must.Get(os.ReadFile(v.data(i, "journal"))))
	j := must.Get(journal.Open(path, journal.Options{Network: must.Get(genesis.Load(v.path("genesis.json"))).ID(), NoSync: true}))
	defer func() { must.Do(j.Close()) }()
	for _, record := range must.Get(j.Records(v.Interrupted.Instance)) {
		claims = append(claims, record.Attempt)
	}
	return claims
}

// meetsByItsBook starts nodes with no address in their settings.
func (v *revived) meetsByItsBook(peers ...int) error {
	for _, i := range peers {
		if err := v.try(i, home.Override{Key: "p2p.static"}); err != nil {
			return err
		}
	}
	return v.await(peers[0], "connected", func(s node.Status) bool { return s.Peers == len(peers)-1 })
}
