package wholenode

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/internal/journal"
)

var errDead = errors.New("the test has killed the process, or filled its disk")

// A tear is what the journal keeps of the write at which a node dies.
type tear string

const (
	unwritten tear = "unwritten"
	cutShort  tear = "cut short"
	zeroed    tear = "ending in zeros"
	written   tear = "written"
)

var tears = []tear{unwritten, cutShort, zeroed, written}

// A life is one run of an honest node's process. A goroutine cannot be killed, so death
// takes the machine off the network, fails every later write, and keeps the journal as it
// was at that moment, to be put back once the node has closed.
type life struct {
	*member
	// dead is closed at death.
	dead chan struct{}

	mu      sync.Mutex
	doom    *trouble
	writes  int    // since the doom was set
	remains []byte // the journal
	// owed is time that the application has taken, and the engine has yet to wait for.
	owed time.Duration
}

func (l *life) isDead() bool {
	select {
	case <-l.dead:
		return true
	default:
		return false
	}
}

func (l *life) setDoom(t *trouble) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.doom, l.writes = t, 0
}

// fatal counts a write, and reports whether it is the last. The caller holds the lock.
func (l *life) fatal() bool {
	l.writes++
	return l.doom != nil && l.writes >= l.doom.write
}

// die needs the lock. With a full disk the process lives on, and must stop by itself.
func (l *life) die(kind troubleKind, remains []byte) {
	if l.isDead() {
		return
	}
	l.log.Info("dies", "of", kind, "journal bytes", len(remains))
	if kind != fullJournal {
		l.machine.Crash(kind == powerCut)
	}
	l.remains = remains
	close(l.dead)
}

func (l *life) dieNow(kind troubleKind) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.die(kind, l.readJournal())
}

func (l *life) readJournal() []byte {
	data, err := os.ReadFile(l.journalPath())
	l.world.judge.must(err)
	return data
}

// storeWrite is a moment just before or after the block store's write, at which the node may die.
func (l *life) storeWrite() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.isDead() && l.fatal() && l.doom.kind != fullJournal {
		l.die(l.doom.kind, l.readJournal())
	}
	if l.isDead() {
		return errDead
	}
	return nil
}

// owe notes that the application takes time over a call. It cannot sleep there: the chain
// holds a mutex meanwhile, and under synctest a wait for a mutex stops the clock. So the
// engine waits at its next use of the journal, before it says what came of the call.
func (l *life) owe() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.owed += time.Duration(l.appDelay.Load())
}

// hold waits for a slow application, and for the end of a pause.
func (l *life) hold() {
	l.mu.Lock()
	until := time.Now().Add(min(l.owed, 3*time.Duration(l.appDelay.Load())))
	l.owed = 0
	l.mu.Unlock()
	for time.Now().Before(until) || l.pauses.Load() > 0 {
		select {
		case <-l.dead:
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// A mortalJournal is a node's real journal, at whose writes the node may die.
type mortalJournal struct {
	*journal.Journal
	life *life
}

func (j mortalJournal) Append(k consensus.Instance, records []consensus.Record) error {
	return j.write(func() error { return j.Journal.Append(k, records) }, func() { j.life.world.journaled(j.life.id, k, records) })
}

// write calls acknowledged only if the node outlives the change.
func (j mortalJournal) write(change func() error, acknowledged func()) error {
	l := j.life
	l.hold()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isDead() {
		return errDead
	}
	if !l.fatal() {
		err := change()
		if err == nil {
			acknowledged()
		}
		return err
	}
	before := l.readJournal()
	l.world.judge.must(change())
	l.die(l.doom.kind, torn(before, l.readJournal(), l.doom.tear, l.world.plan.seed.draw("tear")))
	return errDead
}

// torn is a file that was on its way from before to after.
func torn(before, after []byte, how tear, d draw) []byte {
	if how == written {
		return after
	}
	// A file that was replaced and not added to is whole, one way or the other.
	if how == unwritten || len(after) <= len(before) || string(after[:len(before)]) != string(before) {
		return before
	}
	switch cut := len(before) + d.IntN(len(after)-len(before)); how {
	case cutShort:
		return after[:cut]
	case zeroed:
		clear(after[cut:])
	}
	return after
}
