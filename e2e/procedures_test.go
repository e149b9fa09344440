//go:build unix

package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node"
	"github.com/tombola-bft/tombola/node/daemon"
)

// A drill is a network on which the operators' procedures are run as printed.
type drill struct {
	*cluster
	work string // the shell's folder, in which the network is net/
}

// newDrill returns four running peers that have applied colour=plum.
func newDrill(t *testing.T, flags ...string) drill {
	t.Parallel()
	needBash(t)
	d := drill{newCluster(t, 4, 0, append(flags, "--block-interval", "100ms", "--step", "200ms")...), t.TempDir()}
	must.Do(os.Symlink(d.dir, filepath.Join(d.work, "net")))
	d.connect(0, 1, 2, 3)
	succeed(t, d.on(0, "tx", "colour=plum")...)
	return d
}

func (d drill) stopAll(peers ...int) {
	for _, i := range peers {
		d.stop(i, syscall.SIGTERM)
	}
}

func (d drill) height(i int) consensus.Instance { return d.reach(i, 0) }

// follow runs the commands under a page's headings, and then stops the peers that they leave running.
func (d drill) follow(before, page string, headings ...string) {
	d.t.Helper()
	script, text := before+"\n", string(must.Get(os.ReadFile(filepath.Join("../docs/operating", page))))
	for _, heading := range headings {
		_, section, _ := strings.Cut(text, "\n## "+heading+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		if scriptOf(section) == "" {
			d.t.Fatalf("%s has no commands under %q", page, heading)
		}
		script += scriptOf(section)
	}
	if output, err := runScript(d.t.Context(), d.work, d.t.TempDir(), nil, script+"kill $(jobs -pr) 2>/dev/null || true; wait\n"); err != nil {
		d.t.Fatalf("%v\n%s\n%s", err, tail(output), tail(d.logOf(3)))
	}
}

func (d drill) logOf(i int) string {
	text, _ := os.ReadFile(filepath.Join(d.work, fmt.Sprintf("node%d.log", i))) // not every procedure starts it
	return d.peers[i].log.String() + string(text)
}

// goesOn checks that the running peers all vote on one chain with the old state, and that no key has signed twice.
func (d drill) goesOn(peers ...int) {
	d.t.Helper()
	succeed(d.t, d.on(peers[0], "tx", "after=rescue")...)
	last := d.height(peers[0]) + 3
	first := must.Get(genesis.Load(d.peers[peers[0]].home.Dir.GenesisFile())).FirstHeight()
	for _, i := range peers {
		s := d.until(i, "voting", func(s node.Status) bool { return s.Voting && s.Height >= last })
		wantText(d.t, succeed(d.t, d.on(i, "query", "colour")...), "plum")
		if ours, theirs := must.Get(d.peers[i].Block(d.t.Context(), last)), must.Get(d.peers[peers[0]].Block(d.t.Context(), last)); ours.Hash != theirs.Hash {
			d.t.Errorf("a fork at height %d", last)
		}
		if _, err := os.Stat(filepath.Join(d.home(i), "data", "halted")); err == nil || strings.Contains(d.logOf(i)+fmt.Sprint(s.Warnings), "equivocat") {
			d.t.Errorf("node %d has halted its key, or seen one sign twice: %v", i, s.Warnings)
		}
	}
	d.stopAll(peers...)
	h := d.peers[peers[0]].home
	g := must.Get(genesis.Load(h.Dir.GenesisFile()))
	stored := must.Get(chain.New(d.t.Context(), chain.Config{Genesis: g, App: kv.New(), Path: filepath.Join(h.Dir.Data(), "blocks.db")}))
	defer func() { _ = stored.Close() }() // it is only read
	for height := first; height <= last; height++ {
		if evidence := must.Get(stored.Block(height)).Evidence; len(evidence) > 0 {
			d.t.Errorf("block %d has evidence: %v", height, evidence)
		}
	}
}

func TestProcedureUpgradeAtAHeight(t *testing.T) {
	d := newDrill(t)
	d.stopAll(3, 2)
	halt := d.height(0) + 10
	d.stopAll(0, 1)
	d.follow(fmt.Sprint("HALT=", halt), "upgrading.md", "Upgrade the application at a height")
	for i := range 4 {
		_, line, _ := strings.Cut(d.logOf(i), "reached the halt height")
		line, _, _ = strings.Cut(line, "\n")
		wantText(t, line, fmt.Sprintf(`{"height": %d}`, halt))
	}
	refuse(t, d.on(0, "start", "--halt-height", fmt.Sprint(halt)), 1, "past its halt height")
	d.connect(0, 1, 2, 3)
	d.goesOn(0, 1, 2, 3)
}

func TestHaltedPeersServeOneThatLacksOnlyTheLastBlock(t *testing.T) {
	d := newDrill(t)
	d.stopAll(3, 2)
	halt := d.height(0) + 10
	d.stopAll(0, 1)
	haltAt := func(height consensus.Instance, peers ...int) {
		for _, i := range peers {
			d.peers[i].flags = []string{"--halt-height", fmt.Sprint(height)}
		}
		d.start(peers...)
	}
	ended := func() {
		for i, m := range d.peers {
			if status := m.wait(t); status != 0 {
				t.Fatalf("node %d ended with status %d", i, status)
			}
		}
	}
	haltAt(halt, 0, 1, 2)
	haltAt(halt-1, 3)
	ended()
	haltAt(halt, 0, 1, 2, 3)
	ended()
	wantText(t, d.logOf(0), "already at its halt height")
	wantText(t, succeed(t, d.on(3, "export", "--out", filepath.Join(d.work, "next.json"))...), fmt.Sprintf("from block %d,", halt))
}

func TestProcedureMoveToTheLatestGenesisVersion(t *testing.T) {
	d := newDrill(t, "--genesis-version", "1")
	d.stopAll(3, 2)
	halt := d.height(0) + 10
	d.stopAll(0, 1)
	d.follow(fmt.Sprint("HALT=", halt), "upgrading.md", "Move to the latest genesis version")
	if g := must.Get(genesis.Load(d.peers[0].home.Dir.GenesisFile())); g.Version != genesis.LatestVersion || g.FirstHeight() != halt+1 {
		t.Errorf("version %d from height %d, after a halt at %d", g.Version, g.FirstHeight(), halt)
	}
	d.connect(0, 1, 2, 3)
	wantText(t, succeed(t, d.on(1, "query", "colour", "--verify")...), "plum")
	succeed(t, d.on(0, "tx", "colour=plum")...) // the look-back begins empty
	d.goesOn(0, 1, 2, 3)
}

func TestProcedureTwoOfFourKeysAreLost(t *testing.T) {
	d := newDrill(t)
	oldProof, oldGenesis := succeed(t, d.on(0, "block", "--proof")...), filepath.Join(d.dir, "genesis.json")
	refuse(t, d.on(0, "export", "--out", filepath.Join(d.work, "early.json")), 2, "in use")
	d.kill(2, 3)
	d.stopAll(1)
	last := must.Get(lastBlock(d.genesis, d.home(1)))
	if d.stopAll(0); must.Get(lastBlock(d.genesis, d.home(0))) < last { // the page has node0 as the highest
		must.Do(errors.Join(os.Rename(d.home(0), d.home(9)), os.Rename(d.home(1), d.home(0)), os.Rename(d.home(9), d.home(1))))
		d.peers[0].Client, d.peers[1].Client = d.peers[1].Client, d.peers[0].Client
	}
	d.follow("", "rescue.md", "Go on after two of four keys are lost")
	refuse(t, d.on(0, "adopt", oldGenesis), 2, "could vote twice")
	d.connect(0, 1)
	newProof, newGenesis := succeed(t, d.on(0, "block", "--proof")...), filepath.Join(d.work, "next.json")
	ids := strings.NewReplacer(d.genesis.ID().String(), must.Get(genesis.Load(newGenesis)).ID().String(), must.Get(genesis.Load(newGenesis)).ID().String(), d.genesis.ID().String())
	for _, c := range []struct {
		proof, genesis string
		passes         bool
	}{
		{oldProof, oldGenesis, true}, {oldProof, newGenesis, false}, {ids.Replace(oldProof), newGenesis, false},
		{newProof, newGenesis, true}, {newProof, oldGenesis, false}, {ids.Replace(newProof), oldGenesis, false},
	} {
		path := filepath.Join(d.work, "proof.json")
		must.Do(os.WriteFile(path, []byte(c.proof), 0o600))
		if _, stderr, status := peer(t, "verify", "--genesis", c.genesis, path); (status == 0) != c.passes {
			t.Errorf("against %s, want passing %t: status %d: %s", c.genesis, c.passes, status, stderr)
		}
	}
	d.goesOn(0, 1)
}

func lastBlock(g *genesis.Genesis, home string) (consensus.Instance, error) {
	_, last, err := chain.Stopped{Genesis: g, Path: filepath.Join(home, "data", "blocks.db")}.Heights()
	return last, err
}

// flawed stores another value than the one in a transaction.
type flawed struct{ *kv.App }

func (f flawed) Apply(ctx context.Context, b *chain.Block) (chain.Outcome, error) {
	wrong := &chain.Block{Header: b.Header}
	for _, tx := range b.Txs {
		wrong.Txs = append(wrong.Txs, bytes.ReplaceAll(tx, []byte("right"), []byte("wrong")))
	}
	return f.App.Apply(ctx, wrong)
}

func TestProcedureAWrongApplicationHash(t *testing.T) {
	d := newDrill(t)
	d.stopAll(3)
	h, ended := d.peers[3].home, make(chan error, 1)
	app := must.Get(kv.Open(filepath.Join(h.Dir.Data(), "kv.db")))
	go func() { ended <- errors.Join(daemon.Run(t.Context(), h, flawed{app}, nil), app.Close()) }()
	succeed(t, d.on(3, "status", "--wait", "1m")...)
	succeed(t, d.on(3, "tx", "in=step")...)
	succeed(t, d.on(0, "tx", "answer=right")...)
	if err := <-ended; !errors.As(err, new(*chain.DivergenceError)) {
		t.Fatal(err)
	}
	d.follow("", "rescue.md", "Recover from a wrong application hash")
	d.connect(3)
	wantText(t, succeed(t, d.on(3, "query", "answer")...), "right")
	d.goesOn(0, 1, 2, 3)
}

func TestProcedureMoveAValidator(t *testing.T) {
	d := newDrill(t)
	d.stopAll(3)
	d.follow("", "backups.md", "Move a validator")
	must.Do(os.Symlink(filepath.Join(d.work, "new-host"), d.home(3)))
	d.connect(3)
	d.goesOn(0, 1, 2, 3)
}

func TestProcedureRestoreFromABackup(t *testing.T) {
	d := newDrill(t)
	d.follow("", "backups.md", "Make a backup")
	if found := must.Get(filepath.Glob(filepath.Join(d.work, "monday", "*journal*"))); len(found) > 0 {
		t.Fatalf("the backup holds %v", found)
	}
	d.reach(3, d.height(3)+5)
	d.kill(3)
	d.follow("", "backups.md", "Restore from a backup")
	d.start(3)
	d.until(3, "voting with its own journal", func(s node.Status) bool { return s.Ready && s.Voting })

	d.kill(3)
	must.Do(os.RemoveAll(filepath.Join(d.home(3), "data")))
	d.follow("", "backups.md", "Restore from a backup")
	d.start(3)
	d.reach(3, d.height(0)+2)
	s := must.Get(d.peers[3].Status(t.Context()))
	if wantText(t, s.VotingReason, "this peer must not vote"); s.Voting {
		t.Error("it votes with no journal")
	}
	d.stopAll(3)
	d.follow("", "backups.md", "Restore from a backup", "Vote again after a lost disk")
	d.connect(3)
	d.goesOn(0, 1, 2, 3)
}

func TestProcedureStartAfresh(t *testing.T) {
	d := newDrill(t)
	refuse(t, d.on(0, "reset", "--unsafe"), 2, "in use")
	d.stopAll(0, 1, 2, 3)
	refuse(t, d.on(0, "reset"), 2, "vote twice", "--unsafe")
	d.follow("", "rescue.md", "Start a trial network afresh")
	d.connect(0, 1, 2, 3)
	succeed(t, d.on(0, "tx", "colour=plum")...) // the old chain would refuse it as a repeat
	d.goesOn(0, 1, 2, 3)
}
