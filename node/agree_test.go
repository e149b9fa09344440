package node

import (
	"errors"
	"testing"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/keys"
)

var (
	psync     = genesis.Options{Protocol: eligibility.PartialSync}
	lockstep  = genesis.Options{Protocol: eligibility.Sync}
	phaseKing = genesis.Options{Protocol: eligibility.PhaseKing, Security: 8, Timing: consensus.Timing{Step: 100 * time.Millisecond}}
)

func TestSeveralInstancesAtOnce(t *testing.T) {
	for _, o := range []genesis.Options{psync, lockstep, phaseKing} {
		t.Run(string(o.Protocol), func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				c.startAll()
				k := c.genesis.Next(time.Now())
				for i := range 4 {
					c.setInput(i, k, 0)
					c.setInput(i, k+1, 1)
					c.setInput(i, k+2, consensus.Bit(i%2))
				}
				if s := c.members[0].Status(); s.OpenCount != 3 {
					c.t.Errorf("%d instances are open", s.OpenCount)
				}
				if c.agreed(k) != 0 || c.agreed(k+1) != 1 {
					c.t.Error("a unanimous input was not the output")
				}
				c.agreed(k + 2)
				s := c.until(0, "idle", func(s Status) bool { return s.OpenCount == 0 })
				if left := c.members[0].journal.Instances(); len(left) > 0 || s.Height != k+2 || len(s.Recent) != 3 {
					c.t.Errorf("the journal keeps %v; status %+v", left, s)
				}
			})
		})
	}
}

func TestNodesWithNoInputLearn(t *testing.T) {
	for _, o := range []genesis.Options{psync, lockstep} {
		t.Run(string(o.Protocol), func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				keyless, stranger := c.add(keys.Secret{}), c.add(secretOf(9))
				c.startAll()
				k := c.genesis.Next(time.Now())
				for i := range 3 {
					c.setInput(i, k, 1)
				}
				if c.agreed(k) != 1 {
					c.t.Error("the value is nobody's input")
				}
				for i, why := range map[int]string{keyless: "no validator key", stranger: "not in the validator set"} {
					if s := c.untilReady(i); s.Voting {
						c.t.Errorf("node %d says that it votes", i)
					} else {
						wantText(c.t, s.VotingReason, "observer", why)
					}
				}
			})
		})
	}
}

// Two inputs make a weak certificate, but no quorum unless the others join in.
func TestValidatorsWithNoInputMakeUpTheQuorum(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.startAll()
		c.setInput(0, 7, 1)
		c.setInput(1, 7, 1)
		if c.agreed(7) != 1 {
			c.t.Error("the value is nobody's input")
		}
	})
}

func TestALateNodeFetchesWhatItMissed(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0, 1, 2)
		instances := []consensus.Instance{0, 1, 2, 50, 1000}
		for _, k := range instances {
			for i := range 3 {
				c.setInput(i, k, consensus.Bit(k%2))
			}
			c.agreed(k)
		}
		c.stop(0, 1, 2)
		c.start(0, 3)
		for _, k := range instances {
			if c.agreed(k) != consensus.Bit(k%2) {
				c.t.Errorf("instance %d changed its value", k)
			}
		}
		if d, err := c.members[3].Agree(c.context(), 1, 0); err != nil || d.Value != 1 {
			c.t.Errorf("an input for a decided instance gave %+v, %v", d, err)
		}
	})
}

func TestPhaseKingKeepsItsWordToItself(t *testing.T) {
	inCluster(t, 4, phaseKing, func(c *cluster) {
		c.startAll()
		k := c.genesis.Next(time.Now())
		for i := range 3 {
			c.setInput(i, k, 1)
		}
		d, err := c.members[0].Await(c.context(), k)
		if err != nil || d.Value != 1 || !errors.Is(d.Verify(c.genesis), genesis.ErrNoProof) {
			c.t.Fatalf("got %+v, %v", d, err)
		}
		time.Sleep(20 * time.Second)
		if _, err := c.members[3].Decision(k); !errors.Is(err, ErrNotDecided) {
			c.t.Errorf("a node that took no part has a decision: %v", err)
		}
		if _, err := c.members[3].Agree(c.context(), k, 1); !errors.Is(err, ErrTooLate) {
			c.t.Errorf("a late input gave %v", err)
		}
		c.stop(0)
		c.start(0)
		if d, err := c.members[0].Decision(k); err != nil || d.Value != 1 {
			c.t.Errorf("after a restart: %+v, %v", d, err)
		}
	})
}

func TestPhaseKingAloneOutputsNothing(t *testing.T) {
	inCluster(t, 4, phaseKing, func(c *cluster) {
		c.start(0)
		k := c.genesis.Next(time.Now())
		if d, err := c.members[0].Agree(c.context(), k, 1); !errors.Is(err, engine.ErrUndecided) {
			c.t.Errorf("got %+v, %v", d, err)
		}
		if _, err := c.members[0].Decision(k); !errors.Is(err, ErrNotDecided) {
			c.t.Errorf("a guess was stored: %v", err)
		}
	})
}

func TestARestartInsideASynchronousInstance(t *testing.T) {
	for _, o := range []genesis.Options{lockstep, phaseKing} {
		t.Run(string(o.Protocol), func(t *testing.T) {
			inCluster(t, 4, o, func(c *cluster) {
				c.startAll()
				k := c.genesis.Next(time.Now())
				for i := range 4 {
					c.setInput(i, k, 1)
				}
				time.Sleep(time.Until(c.genesis.StartOf(k)) + 10*time.Millisecond)
				c.stop(3)
				c.start(3)
				d, err := c.members[3].Agree(c.context(), k, 0)
				if o.Protocol == eligibility.PhaseKing {
					if !errors.Is(err, engine.ErrUndecided) && !errors.Is(err, ErrTooLate) {
						c.t.Errorf("got %+v, %v", d, err)
					}
					c.stop(3)
				}
				if c.agreed(k) != 1 {
					c.t.Error("a unanimous input was not the output")
				}
				wantText(c.t, c.members[3].log, "restarted during the instance")
			})
		})
	}
}

func TestALateInputToSync(t *testing.T) {
	inCluster(t, 4, lockstep, func(c *cluster) {
		c.startAll()
		k := c.genesis.Next(time.Now())
		for i := range 3 {
			c.setInput(i, k, 1)
		}
		time.Sleep(time.Until(c.genesis.StartOf(k)) + time.Millisecond)
		if d, err := c.members[3].Agree(c.context(), k, 0); err != nil || d.Value != 1 {
			c.t.Errorf("where the others run it: %+v, %v", d, err)
		}
		_, err := c.members[3].Agree(c.context(), k-1, 0)
		if !errors.Is(err, ErrTooLate) {
			c.t.Errorf("where nobody does: %v", err)
		}
		wantText(c.t, err, "the next is")
	})
}

func TestAgreeRefusals(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.start(0)
		n := c.members[0].Node
		want := func(k consensus.Instance, input consensus.Bit, cause error) {
			c.t.Helper()
			if _, err := n.Agree(c.context(), k, input); !errors.Is(err, cause) {
				c.t.Errorf("instance %d, input %d: got %v, want %v", k, input, err, cause)
			}
		}
		want(1, 2, ErrOutOfRange)
		want(instanceWindow+1, 1, ErrOutOfRange)
		for k := range consensus.Instance(maxInputs) {
			c.setInput(0, k, 1)
		}
		want(1, 0, ErrInputConflict)
		want(maxInputs, 1, ErrBusy)
		if _, err := n.Submit(c.context(), []byte("a=b")); !errors.Is(err, ErrProtocol) {
			c.t.Errorf("a transaction gave %v", err)
		}
		time.Sleep(time.Millisecond)
		c.stop(0)
		want(1, 1, ErrStopped)

		c.start(0)
		n = c.members[0].Node
		want(1, 0, ErrInputConflict)
	})
}

func TestRumoursAreBounded(t *testing.T) {
	inCluster(t, 4, psync, func(c *cluster) {
		c.startAll()
		a := c.members[3].agreements
		a.sighted(instanceWindow + 1)
		time.Sleep(time.Millisecond)
		if s := c.members[3].Status(); s.OpenCount != 0 {
			c.t.Fatal("an instance out of range was opened")
		}
		most := 0
		for k := range consensus.Instance(1500) {
			if k == 300 {
				c.stop(2) // so that the quorum needs the node that hears the rumours
				c.setInput(0, 1, 1)
				c.setInput(1, 1, 1)
			}
			a.sighted(100 + k)
			time.Sleep(4 * time.Millisecond)
			most = max(most, c.members[3].Status().OpenCount)
		}
		if _, err := c.members[3].Decision(1); err != nil || most < maxPassive || most > maxPassive+1 {
			c.t.Errorf("at most %d were open, and the real instance gave %v", most, err)
		}
		c.until(3, "rid of rumours", func(s Status) bool { return s.OpenCount == 0 })
		if left := c.members[3].journal.Instances(); len(left) > 0 {
			c.t.Errorf("rumours reached the journal: %v", left)
		}
	})
}

func TestImportTakesOnlyProvedDecisions(t *testing.T) {
	inCluster(t, 1, psync, func(c *cluster) {
		c.start(0)
		first, second := must.Get(c.members[0].Agree(c.context(), 1, 1)), must.Get(c.members[0].Agree(c.context(), 2, 1))
		c.stop(0)
		observer := c.add(keys.Secret{})
		c.start(observer)
		a := archive{c.members[observer].agreements}
		flipped := second
		flipped.Value = 0
		for name, record := range map[string][]byte{
			"another value": must.Get(flipped.MarshalBinary()), "another instance": must.Get(first.MarshalBinary()), "garbage": []byte("?"),
		} {
			if err := a.Import(1, [][]byte{must.Get(first.MarshalBinary()), record}); !errors.Is(err, consensus.ErrInvalid) {
				c.t.Errorf("%s: %v", name, err)
			}
		}
		if spans := a.Decided(); len(spans) != 1 || spans[0] != (engine.Span{First: 1, Last: 1}) {
			c.t.Errorf("it holds %v", spans)
		}
	})
}
