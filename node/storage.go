package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/eligibility"
	"github.com/tombola-bft/tombola/internal/datadir"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/internal/seam"
	"github.com/tombola-bft/tombola/internal/seam/witness"
	"github.com/tombola-bft/tombola/node/internal/decisions"
)

// The files of the data folder, beside those of package datadir.
const (
	journalFile   = "journal"
	decisionsFile = "decisions.db"
	blocksFile    = "blocks.db"
	peersFile     = "peers"
)

// A nodeJournal is what a node needs of its journal.
type nodeJournal interface {
	engine.Journal
	Instances() []consensus.Instance
	Forget(consensus.Instance) error
	ForgetBelow(consensus.Instance) error
}

// noJournal serves a node whose key is halted, and so attempts nothing.
type noJournal struct{ engine.NoJournal }

func (noJournal) Instances() []consensus.Instance      { return nil }
func (noJournal) Forget(consensus.Instance) error      { return nil }
func (noJournal) ForgetBelow(consensus.Instance) error { return nil }

// openStorage makes the journal, then the store, then the mark of a used folder. So
// a file that is missing beside a later one was lost, and with it the record of what
// the key has attempted: the journal forgets what the store holds.
func (n *Node) openStorage(ctx context.Context) (err error) {
	seams := seam.From(ctx)
	n.witness = witness.From(ctx)
	if seams.Now != nil {
		n.cfg.now = seams.Now
	}
	if n.dir, err = datadir.Open(n.cfg.DataDir, n.genesis.ID()); err != nil {
		return err
	}
	n.onClose(n.dir.Close)
	store := n.dir.Path(decisionsFile)
	if n.protocol() == eligibility.Chain {
		store = n.dir.Path(blocksFile)
	}
	n.journal = noJournal{}
	// A key that cannot vote needs no journal, and its store can be fetched again.
	if !n.restoreHalt() {
		if n.dir.Used() && !exists(store) {
			return fmt.Errorf("%s is missing beside existing data, so this key could vote twice in what it has decided. %s", store, n.recoveryAdvice())
		}
		if err = n.openJournal(n.dir.Used() || exists(store), seams); err != nil {
			return err
		}
	}
	if n.protocol() == eligibility.Chain {
		if err = n.guardJournal(); err == nil {
			err = n.openChain(ctx, store)
		}
	} else if err = n.openDecisions(store); err == nil {
		err = n.guardJournal()
	}
	if err != nil {
		return err
	}
	return n.dir.MarkUsed()
}

func (n *Node) openJournal(mustExist bool, seams seam.Node) error {
	j, err := journal.Open(n.dir.Path(journalFile), journal.Options{
		Network: n.genesis.ID(), MustExist: mustExist, NoSync: n.cfg.UnsafeNoSync, Logger: n.log,
	})
	if errors.As(err, new(*journal.LostError)) {
		// The file itself keeps this halt until the operator resets it.
		n.halt(err.Error())
		return nil
	} else if err != nil {
		return err
	}
	n.onClose(j.Close)
	if n.journal = j; seams.Journal != nil {
		n.journal = seams.Journal(j)
	}
	return nil
}

func (n *Node) recoveryAdvice() string {
	return fmt.Sprintf("To go on, create the file %s and start the node: it will not vote, and will catch up from its peers. "+
		"Once all that was open is decided, delete that file and restart", n.dir.HaltPath())
}

func (n *Node) openDecisions(path string) error {
	store, err := decisions.Open(path, n.cfg.UnsafeNoSync)
	if err != nil {
		return err
	}
	n.onClose(store.Close)
	n.agreements = newAgreements(n, store)
	return nil
}

// exists takes an empty file for none, as bbolt would start it anew in silence.
func exists(path string) bool {
	info, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist) && (err != nil || info.Size() > 0)
}

// restoreHalt silences the key if the folder says so, and reports whether it does.
func (n *Node) restoreHalt() bool {
	reason := n.dir.Halted()
	if reason != "" {
		n.halt(reason)
	}
	return reason != ""
}

// halt silences the key for a reason that is already on disk.
func (n *Node) halt(reason string) {
	n.saveHalt.Do(func() {})
	if n.voter != nil {
		n.voter.Halt(reason)
	}
}

// persistHalt makes a halt outlive the process: a restart does not end the doubt.
func (n *Node) persistHalt() {
	if n.voter == nil || n.voter.Halted() == "" {
		return
	}
	n.saveHalt.Do(func() {
		if err := n.dir.Halt(n.voter.Halted()); err != nil {
			_ = n.fail(fmt.Errorf("recording that the key has halted (%s): %w", n.voter.Halted(), err))
		}
	})
}

// haltReason is why the key has halted, with the way on, or "".
func (n *Node) haltReason() string {
	if n.voter == nil || n.voter.Halted() == "" {
		return ""
	}
	if n.dir.Halted() == "" {
		return n.voter.Halted()
	}
	return fmt.Sprintf("%s. Once the key runs here alone, and all that was open is decided, delete %s and restart", n.voter.Halted(), n.dir.HaltPath())
}
