package node

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
)

func (c *cluster) attempts(i int, k consensus.Instance) (claims []consensus.Claim) {
	records, _ := c.members[i].journal.Records(k) // a chain's journal refuses a height that is over
	for _, r := range records {
		if !r.Attempt.IsZero() {
			claims = append(claims, r.Attempt)
		}
	}
	return claims
}

func (c *cluster) file(i int, name string) string {
	return filepath.Join(c.members[i].cfg.DataDir, name)
}

// The quorum needs all three nodes, so the instance decides only if the restarted one
// takes up its part again, unasked.
func TestARestartAfterEachAttempt(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0, 1, 2)
		for count := 1; count <= 4; count++ {
			k := consensus.Instance(count)
			c.until(2, "connected", func(s Status) bool { return s.Peers == 2 })
			for i := range 3 {
				c.setInput(i, k, 1)
			}
			for ctx := c.context(); len(c.attempts(2, k)) < count && ctx.Err() == nil; {
				time.Sleep(time.Millisecond)
			}
			c.isolate(2)
			before := c.attempts(2, k)
			was, _ := c.members[2].Progress(k)
			c.stop(2)
			c.start(2)
			is, open := c.members[2].Progress(k)
			if after := c.attempts(2, k); len(before) < count || !open || is.Iteration != was.Iteration || !slices.Equal(after, before) {
				c.t.Fatalf("attempted %v in iteration %d, and came back with %v in %d", before, was.Iteration, after, is.Iteration)
			}
			if c.agreed(k) != 1 || !c.members[2].Status().Voting {
				c.t.Fatalf("after %v: a wrong value, or the node took itself for a twin", before)
			}
		}
	})
}

func TestEveryNodeStopsAtOnceWithSomeLocked(t *testing.T) {
	for _, o := range []genesis.Options{psync, blocks} {
		t.Run(string(o.Protocol), func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				c.startAll()
				k := c.members[0].Status().Height + 2
				for i := range 4 {
					if o.Protocol == eligibility.PartialSync {
						c.setInput(i, k, consensus.Bit(i%2))
					}
				}
				var lock consensus.Value
				for ctx := c.context(); lock.IsZero() && ctx.Err() == nil; time.Sleep(time.Millisecond) {
					lock = c.lockOfTwo(k)
				}
				for i := range 4 {
					c.isolate(i)
				}
				for i, m := range c.members {
					if m.Status().Height >= k || lock.IsZero() {
						c.t.Fatalf("node %d decided before the stop, or none was locked", i)
					}
				}
				c.stop(0, 1, 2, 3)
				c.startAll()
				var got consensus.Value
				if o.Protocol == eligibility.Chain {
					got = consensus.HashValue(c.sameBlock(k).Hash())
				} else {
					got = consensus.BitValue(c.agreed(k))
				}
				if got != lock {
					c.t.Errorf("decided %s, with nodes locked on %s", got, lock)
				}
			})
		})
	}
}

// lockOfTwo is the value on which two nodes are locked, which leaves no quorum for another.
func (c *cluster) lockOfTwo(k consensus.Instance) consensus.Value {
	locked := map[consensus.Value]int{}
	for i := range c.members {
		for _, claim := range c.attempts(i, k) {
			if claim.Kind != consensus.Commit {
				continue
			}
			if locked[claim.Value]++; locked[claim.Value] == 2 {
				return claim.Value
			}
		}
	}
	return consensus.Value{}
}

func TestOneKeyOnTwoMachines(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		twin := c.add(secretOf(0))
		c.startAll()
		for i := range 4 {
			c.setInput(i, 1, 1)
		}
		c.agreed(1)
		s := c.untilNotReady(twin, "another machine")
		wantText(c.t, s.VotingReason, c.file(twin, "halted"))

		c.stop(0, twin)
		c.start(twin)
		c.setInput(twin, 2, 1)
		time.Sleep(5 * time.Second)
		if _, seen := c.members[1].Progress(2); seen || c.members[twin].Status().Voting {
			c.t.Fatal("a restart let the key vote again")
		}

		c.stop(1, twin)
		remove(c.t, c.file(twin, "halted"))
		c.start(twin)
		for _, i := range []int{2, 3, twin} {
			c.setInput(i, 3, 0)
		}
		c.agreed(3)
	})
}

func TestALostJournalSilencesTheKey(t *testing.T) {
	for name, spoil := range map[string]func(path string) error{
		"missing": os.Remove,
		"damaged": func(path string) error {
			data := must.Get(os.ReadFile(path))
			data[len(data)/2] ^= 1
			return os.WriteFile(path, data, 0o600)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, 4, psync, func(c *cluster) {
				c.start(0)
				for k := range consensus.Instance(10) {
					c.setInput(0, 10+k, 1)
					time.Sleep(time.Millisecond)
				}
				c.stop(0)
				if err := spoil(c.file(0, journalFile)); err != nil {
					c.t.Fatal(err)
				}
				c.startAll()
				c.stop(0)
				c.start(0) // a second start must not reset it either
				c.setInput(0, 1, 0)
				time.Sleep(5 * time.Second)
				if _, seen := c.members[1].Progress(1); seen {
					c.t.Error("the node voted")
				}
				for i := 1; i < 4; i++ {
					c.setInput(i, 1, 1)
				}
				c.agreed(1)
				wantText(c.t, c.untilNotReady(0, "not voting").VotingReason, c.file(0, journalFile), "reset-journal")
			})
		})
	}
}

func TestACutJournalIsTrimmedWithOneWarning(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0)
		c.setInput(0, 1, 1)
		time.Sleep(time.Millisecond)
		c.stop(0)
		data := must.Get(os.ReadFile(c.file(0, journalFile)))
		if err := os.Truncate(c.file(0, journalFile), int64(len(strings.TrimRight(string(data), "\x00"))-1)); err != nil {
			c.t.Fatal(err)
		}
		c.start(0)
		if log := c.members[0].log.String(); strings.Count(log, "level=WARN") != 1 || !c.members[0].Status().Voting {
			c.t.Errorf("the log is %s", log)
		}
	})
}

func TestALostStoreIsRefusedWithTheWayOn(t *testing.T) {
	for file, o := range map[string]genesis.Options{decisionsFile: psync, blocksFile: blocks} {
		t.Run(file, func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				c.startAll()
				for i := range 4 {
					if file == decisionsFile {
						c.setInput(i, 2, 1)
					}
				}
				caughtUp := func(s Status) bool { return s.Height >= 2 }
				c.until(0, "at 2", caughtUp)
				c.stop(0)
				remove(c.t, c.file(0, file))
				wantText(c.t, c.try(0), c.file(0, file), "is missing", c.file(0, "halted"))

				if err := os.WriteFile(c.file(0, "halted"), nil, 0o600); err != nil {
					c.t.Fatal(err)
				}
				c.start(0)
				reached := c.members[1].Status().Height
				if c.until(0, "caught up", func(s Status) bool { return s.Height >= reached && (file == decisionsFile || s.Height > reached+1) }).Voting {
					c.t.Error("the node votes while it rebuilds")
				}
				c.stop(0)
				remove(c.t, c.file(0, "halted"))
				c.start(0)
				if !c.untilReady(0).Voting {
					c.t.Error("the node does not vote again")
				}
			})
		})
	}
}

func TestAFailedDiskStopsTheNode(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.startAll()
		n := c.members[0].Node
		_ = n.journal.(io.Closer).Close()
		_, err := n.Agree(c.context(), 1, 1)
		wantText(c.t, err, ErrStopped.Error(), "journal")
		wantText(c.t, n.Run(c.context()), "instance 1", "journal")
		time.Sleep(5 * time.Second)
		if _, seen := c.members[1].Progress(1); seen {
			c.t.Error("a ticket was sent that the journal does not have")
		}

		n = c.members[1].Node
		_ = n.agreements.store.Close()
		for i := 1; i < 4; i++ {
			c.setInput(i, 2, 1)
		}
		wantText(c.t, n.Run(c.context()), "writing")
		c.members[0].Node, c.members[1].Node = nil, nil
		c.start(1)
		c.agreed(2)
	})
}

func TestTheDataFolderIsGuarded(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0)
		c.members[1].cfg.DataDir = c.members[0].cfg.DataDir
		wantText(c.t, c.try(1), c.members[0].cfg.DataDir, "in use by another peer")

		c.stop(0)
		other := genesisOf(5, psync)
		c.members[0].cfg.Genesis = other
		wantText(c.t, c.try(0), "belongs to network "+c.genesis.ID().String(), "our genesis is that of network "+other.ID().String())
		c.members[0].cfg.Genesis = c.genesis
		c.start(0)
	})
}
