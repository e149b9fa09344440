package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/consensus/genesis"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/durable"
	"github.com/tombola-bft/tombola/internal/signed"
	"github.com/tombola-bft/tombola/node/signer"
)

const (
	// claimPatience is how long a peer's claim to be ahead can put off the first vote with no block to show.
	claimPatience = 5 * time.Second
	catchUpPoll   = 20 * time.Millisecond
)

// signing is what keeps the key from signing twice, beyond the journal.
type signing struct {
	// guard is nil if there is no signing record.
	guard *signed.Guard
	// vetted is the last block that has been searched for the key's forgotten votes.
	vetted atomic.Uint64
	// inherited is set at the first start on a data folder of the first release, which has no record.
	inherited bool
	// warning does not change once the node has started.
	warning string
}

// makeVoter leaves an observer with none.
func (n *Node) makeVoter() error {
	if remote := n.cfg.Signer; remote != nil {
		client, err := signer.Connect(*remote, n.genesis.ID(), n.cfg.Network.Identity)
		if err != nil {
			return err
		}
		n.onClose(client.Close)
		n.voter = engine.NewRemoteVoter(remote.Key, client)
	} else if !n.cfg.Key.IsZero() {
		n.voter = engine.NewVoter(n.genesis.Lottery, n.cfg.Key)
	}
	return nil
}

// signerFile is in a data folder that has been used with a signer. It is empty, or once the key
// is local again has the first instance in which it may speak.
const signerFile = "used-signer"

func (n *Node) guardJournal() error { return cmp.Or(n.openSigningRecord(), n.sitOutSignersInstances()) }

// sitOutSignersInstances is for a key that has come back from a signer. The journal then holds
// attempts that the signer refused, which the key must not draw now.
func (n *Node) sitOutSignersInstances() error {
	path := n.dir.Path(signerFile)
	if n.voter == nil || n.voter.Halted() != "" {
		return nil
	} else if n.voter.Remote() {
		return durable.Replace(path, nil, 0o600)
	}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	before, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	if err != nil {
		before = uint64(slices.Max(append(n.journal.Instances(), 0))) + 1
		err = durable.Replace(path, strconv.AppendUint(nil, before, 10), 0o600)
	}
	if k := consensus.Instance(before); k > 0 && n.voter.SitsOut(k-1) == "" {
		n.voter.SitOut(k, fmt.Sprintf("this data folder has been used with a signer, which may have signed otherwise. It votes again by itself from %d", k))
	}
	return err
}

// openSigningRecord holds the journal against the record beside the key. A signer has its own.
func (n *Node) openSigningRecord() error {
	if n.cfg.SigningRecords == "" || n.voter == nil || n.voter.Remote() || n.voter.Halted() != "" {
		return nil
	}
	o := signed.Options{Folder: n.cfg.SigningRecords, Network: n.genesis.ID(), Key: n.voter.Key(), NoSync: n.cfg.UnsafeNoSync}
	if n.agreements != nil {
		o.Decided = n.agreements.store.Has
	}
	path := signed.Path(o.Folder, o.Network, o.Key)
	n.signing.inherited = n.dir.Used() && !exists(path)
	if n.signing.inherited && n.genesis.Version >= genesis.Version2 {
		n.signing.inherited = false // the first release never ran such a network
		n.log.Warn("the data folder has been used, and the key has no signing record: if the key has voted elsewhere, stop and bring its record", "path", path)
	}
	guard, err := signed.Open(n.journal, o)
	switch {
	case errors.Is(err, signed.ErrDamaged):
		n.halt(fmt.Sprintf("%v. Let the node run until all that was open is decided, then delete that file and restart", err))
		return nil
	case (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)) && !exists(path):
		// The first release never wrote there, so it may be mounted read-only.
		n.signing.warning = fmt.Sprintf("there is no signing record, so a lost or old data folder could make the key vote twice: %v", err)
		n.log.Warn(n.signing.warning)
		return nil
	case err != nil:
		return fmt.Errorf("opening the signing record: %w", err)
	}
	n.onClose(guard.Close)
	n.journal, n.signing.guard = guard, guard
	if before := guard.SilentBefore(); before > 0 {
		unit := "instance"
		if n.protocol() == eligibility.Chain {
			unit = "height"
		}
		reason := fmt.Sprintf("%s shows that this key has voted up to %s %d, and the data folder has lost some of that. "+
			"It votes again by itself from %s %d. If the network cannot get there without it, put back the data folder that it last ran with",
			path, unit, before-1, unit, before)
		if n.voter.SitOut(before, reason); before == guard.SpokeBefore() {
			n.log.Warn("not voting yet", "reason", reason)
		}
	}
	return nil
}

// holdUntilCaughtUp puts off a chain's first vote until the node knows that it is not behind.
// A home that is old as a whole looks sound, and only the blocks since can show that it is not.
func (n *Node) holdUntilCaughtUp() {
	if n.signing.guard == nil || n.signing.inherited {
		return
	}
	s := n.chain.Status()
	if self, ok := s.Validators.Find(n.voter.Key()); ok && s.Validators.Stake(self) > 2*(s.Validators.Total()-s.Validators.Stake(self)) {
		return // It decides alone, and may have no peers to hear from.
	}
	started := n.cfg.now()
	release := n.voter.Hold("it waits to hear from a peer, and to catch up, before its first vote")
	n.spawn(func() {
		poll := time.NewTicker(catchUpPoll)
		defer poll.Stop()
		for last, since := s.Height, time.Now(); ; {
			select {
			case <-n.ctx.Done():
				return
			case <-poll.C:
			}
			height, heard := consensus.Instance(n.signing.vetted.Load()), n.network.Heard()
			if height > last || !heard {
				last, since = height, time.Now()
			}
			if heard && (n.network.Ahead() <= height || time.Since(since) > claimPatience) || height > s.Height && n.madeAfter(height, started) {
				release()
				return
			}
		}
	})
}

func (n *Node) madeAfter(height consensus.Instance, t time.Time) bool {
	o, err := n.chain.Overview(height)
	return err == nil && o.Time.After(t)
}

// vetBlock halts a key that has signed a block which its record does not reach.
func (n *Node) vetBlock(height consensus.Instance) {
	if g := n.signing.guard; g != nil && n.chain != nil && height >= g.SpokeBefore() && n.voter.Halted() == "" {
		if spoke, err := n.chain.Signed(height, n.voter.Key()); err != nil && !errors.Is(err, chain.ErrPruned) {
			_ = n.fail(err)
			return
		} else if spoke {
			n.haltAsForgetful(fmt.Sprintf("block %d", height))
		}
	}
	n.signing.vetted.Store(uint64(height))
}

// vetDecision is vetBlock for a fetched decision.
func (n *Node) vetDecision(k consensus.Instance, commits []consensus.Ticket) {
	if g := n.signing.guard; g == nil || k < g.SpokeBefore() {
		return
	}
	self, ok := n.genesis.Roster().Find(n.voter.Key())
	if ok && slices.ContainsFunc(commits, func(t consensus.Ticket) bool { return t.Sender == self }) {
		n.haltAsForgetful(fmt.Sprintf("the decision of instance %d", k))
	}
}

func (n *Node) haltAsForgetful(what string) {
	reason := fmt.Sprintf("this key signed %s, and this node has no record of that: its home is an old copy, or the key has run elsewhere", what)
	if n.voter.Halt(reason) {
		n.log.Warn("not voting", "reason", reason)
		n.persistHalt()
	}
}

// describeSigning adds what the engines of a binary protocol do not report.
func (n *Node) describeSigning(s *Status) {
	if n.signing.warning != "" {
		s.Warnings = append(s.Warnings, n.signing.warning)
	}
	if n.agreements == nil || !s.Voting {
		return
	}
	next := n.undecided()
	if s.NextInstance != nil {
		next = *s.NextInstance
	}
	for _, reason := range []string{n.voter.Waiting(), n.voter.SitsOut(next)} {
		if reason != "" {
			s.Voting, s.VotingReason = false, reason
		}
	}
}
