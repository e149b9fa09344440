package node

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/internal/signed"
)

var guardedChain = genesis.Options{Chain: genesis.Chain{BlockInterval: 100 * time.Millisecond}}

func (c *cluster) copyOf(dir string) string {
	to := c.t.TempDir()
	must.Do(os.CopyFS(to, os.DirFS(dir)))
	return to
}

func (c *cluster) reach(i int, height consensus.Instance) {
	c.t.Helper()
	if err := c.members[i].WaitFor(c.context(), height); err != nil {
		c.t.Fatalf("node %d never has block %d: %+v", i, height, c.members[i].Status())
	}
}

// spokeAgain fails unless the member's key is in a certificate soon, and nobody has seen it equivocate.
func (c *cluster) spokeAgain(i int) {
	c.t.Helper()
	c.stop(3) // so that no block is made without it
	c.reach(i, c.members[1].Height()+3)
	if evidence := must.Get(c.members[1].Evidence()); len(evidence) > 0 {
		c.t.Errorf("evidence: %+v", evidence)
	}
}

func TestAKeyWhoseDataIsLostSitsOutItsLastHeight(t *testing.T) {
	for name, spoil := range map[string]func(c *cluster, old string){
		"deleted":  func(c *cluster, _ string) { must.Do(os.RemoveAll(c.members[0].cfg.DataDir)) },
		"restored": func(c *cluster, old string) { c.members[0].cfg.DataDir = old },
		"journal restored": func(c *cluster, old string) {
			must.Do(os.Rename(filepath.Join(old, journalFile), c.file(0, journalFile)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, 4, guardedChain, func(c *cluster) {
				c.members[0].cfg.SigningRecords = c.t.TempDir()
				c.startAll()
				c.reach(0, 3)
				c.stop(0)
				old := c.copyOf(c.members[0].cfg.DataDir)
				c.start(0)
				c.reach(0, 30)
				c.stop(2, 3)
				time.Sleep(10 * time.Second) // it speaks at a height that stays open
				open := c.members[0].Height() + 1
				c.stop(0)
				spoil(c, old)
				c.start(0)
				c.reach(0, open-1)
				time.Sleep(10 * time.Second)
				wantText(c.t, c.members[0].Status().VotingReason, "has lost some", "by itself from height")
				if said := c.attempts(0, open); len(said) > 0 {
					c.t.Fatalf("it attempted %v anew", said)
				}
				c.start(2, 3)
				c.reach(0, open+2)
				c.spokeAgain(0)
			})
		})
	}
}

func TestAHomeThatIsOldAsAWholeHaltsBeforeItVotes(t *testing.T) {
	inCluster(t, 4, guardedChain, func(c *cluster) {
		cfg := &c.members[0].cfg
		cfg.SigningRecords = c.t.TempDir()
		c.startAll()
		c.reach(0, 3)
		c.stop(0)
		data, records := c.copyOf(cfg.DataDir), c.copyOf(cfg.SigningRecords)
		c.start(0)
		c.reach(0, 10)
		c.spokeAgain(0)
		c.start(3)
		c.stop(0)
		c.reach(1, c.members[1].Height()+30)
		cfg.DataDir, cfg.SigningRecords = data, records
		journal := must.Get(os.ReadFile(c.file(0, journalFile)))
		c.start(0)
		c.reach(0, c.members[1].Height()+5)
		wantText(c.t, c.members[0].Status().VotingReason, "this key signed block", "halted")
		if now := must.Get(os.ReadFile(c.file(0, journalFile))); len(now) != len(journal) {
			c.t.Error("it attempted something")
		}
		c.stop(0)
		remove(c.t, c.file(0, "halted"))
		c.start(0)
		c.spokeAgain(0)
	})
}

func TestALostDataFolderInABinaryProtocol(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		cfg := &c.members[0].cfg
		cfg.SigningRecords = c.t.TempDir()
		c.start(0)
		c.setInput(0, 5, 1)
		time.Sleep(time.Second)
		c.stop(0)
		cfg.DataDir = c.t.TempDir()
		c.startAll()
		wantText(c.t, c.members[0].Status().VotingReason, "from instance 6")
		c.setInput(0, 5, 0)
		time.Sleep(5 * time.Second)
		if said := c.attempts(0, 5); len(said) > 0 {
			c.t.Fatalf("it attempted %v", said)
		}
		c.stop(3)
		for i := range 3 {
			c.setInput(i, 6, 1)
		}
		c.agreed(6)

		// The key alone, on a new machine, learns from the decision that it has run before.
		c.stop(0)
		cfg.DataDir, cfg.SigningRecords = c.t.TempDir(), c.t.TempDir()
		time.Sleep(time.Minute)
		c.start(0)
		c.agreed(6)
		wantText(c.t, c.members[0].Status().VotingReason, "this key signed the decision of instance 6")
	})
}

func TestADamagedSigningRecordSilencesTheKey(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		cfg := &c.members[0].cfg
		cfg.SigningRecords = c.t.TempDir()
		path := signed.Path(cfg.SigningRecords, c.genesis.ID(), c.genesis.Lottery.PublicKey(cfg.Key))
		must.Do(os.WriteFile(path, nil, 0o600))
		c.start(0)
		wantText(c.t, c.members[0].Status().VotingReason, path, "damaged")
	})
}

// An operator moves a validator onto a copy of some peer's data, and leaves the record behind.
func TestAKeyWithNoRecordOnUsedDataWaitsForItsPeers(t *testing.T) {
	inCluster(t, 4, guardedChain, func(c *cluster) {
		cfg := &c.members[0].cfg
		cfg.SigningRecords = c.t.TempDir()
		c.startAll()
		c.reach(0, 3)
		if c.members[0].CatchingUp() {
			c.t.Error("it is catching up with itself")
		}
		c.stop(0)
		data := c.copyOf(cfg.DataDir)
		c.start(0)
		c.reach(0, 10)
		c.stop(0, 1, 2, 3)
		cfg.DataDir, cfg.SigningRecords = data, c.t.TempDir()
		journal := must.Get(os.ReadFile(c.file(0, journalFile)))
		c.start(0)
		time.Sleep(time.Minute)
		wantText(c.t, c.members[0].Status().VotingReason, "waits to hear from a peer")
		if now := must.Get(os.ReadFile(c.file(0, journalFile))); len(now) != len(journal) || !c.members[0].CatchingUp() {
			c.t.Error("it attempted something, or takes itself for up to date")
		}
	})
}
