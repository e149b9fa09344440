package kv

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/apptest"
	"github.com/tombola-bft/tombola/chain/merkle"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/must"
)

func TestAnswersAreProvedAndOutlastARestart(t *testing.T) {
	path, g := filepath.Join(t.TempDir(), "kv.db"), newGenesis(`{"values": {"given": "yes"}}`)
	a := must.Get(Open(path))
	hashes := [][]byte{must.Get(a.Start(ctx, g)).Hash}
	hashes = append(hashes, commit(a, Set("a", "1"), Set("empty", ""), SetStake(key(1), 5, "")).Hash)
	hashes = append(hashes, commit(a, Set("a", "2"), SetStake(key(0), 0, "")).Hash)
	check := func(height consensus.Instance, name string, want []byte) {
		t.Helper()
		answer := must.Get(a.Query(ctx, chain.Query{Data: []byte(name), Height: height, Prove: true}))
		if err := merkle.Verify(hashes[height], []byte(name), want, answer.Proof); err != nil || answer.Height != height || !bytes.Equal(answer.Value, want) {
			t.Errorf("%s at height %d: %+v, %v", name, height, answer, err)
		}
	}
	check(1, "a", []byte("1"))
	check(1, stakeEntry(key(0)), []byte("1"))
	must.Get(a.Apply(ctx, &chain.Block{Header: chain.Header{Height: 3}, Txs: [][]byte{Set("b", "never stored")}}))
	for range 2 {
		for name, want := range map[string][]byte{
			"a": []byte("2"), "empty": {}, "given": []byte("yes"), "b": nil, stakeEntry(key(0)): nil, stakeEntry(key(1)): []byte("5"),
		} {
			check(2, name, want)
		}
		a = must.Get(Open(must.Get(path, a.Close())))
		if state := must.Get(a.Start(ctx, g)); state.Height != 2 || !bytes.Equal(state.Hash, hashes[2]) {
			t.Fatalf("it starts at %+v", state)
		}
	}
	if _, err := a.Start(ctx, newGenesis("{}")); err == nil || !strings.Contains(err.Error(), g.ID().String()) || a.Close() != nil {
		t.Errorf("with another genesis: %v", err)
	}
}

func TestItIsDeterministic(t *testing.T) {
	apptest.Run(t, apptest.Options{New: func(dir string) (chain.Application, error) { return Open(filepath.Join(dir, "kv.db")) }},
		func(t *testing.T, net *apptest.Network) {
			for i, state := range []string{"open", "shut", "open"} {
				net.Submit(Set("door", state))
				net.Restart(i)
			}
			if got := net.Query(chain.Query{Data: []byte("door")}).Value; string(got) != "open" {
				t.Errorf("the door is %s", got)
			}
		})
}
