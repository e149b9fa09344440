// Package signed keeps a small record beside a key, which says how far the key's journal must
// reach. A journal that is new, old or cut at a record's end looks sound, and only something
// outside its folder can tell that it is not.
//
// The record is written after the journal and before a ticket leaves, so it is never ahead of
// a true journal. It is synced for the first attempt in an instance; later ones outlive a kill,
// and a power cut once the system has written them out.
package signed

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
	"github.com/tombola-bft/tombola/internal/journal"
	"github.com/tombola-bft/tombola/keys"
)

// A Journal is what a Guard watches over.
type Journal interface {
	engine.Journal
	Instances() []consensus.Instance
	Forget(consensus.Instance) error
	ForgetBelow(consensus.Instance) error
}

// Options say whose record it is.
type Options struct {
	Folder  string
	Network consensus.Hash
	Key     keys.PublicKey
	// Decided reports an instance whose stored decision stands for its attempts. It may be nil.
	Decided func(consensus.Instance) bool
	NoSync  bool
}

// A Guard is a journal that keeps the record up to date. It is safe for concurrent use.
type Guard struct {
	Journal
	path string

	mu   sync.Mutex // guards the rest
	file *markFile
	mark mark
	err  error
}

// Open holds the journal against the record. With no record, it starts one from the journal.
func Open(j Journal, o Options) (*Guard, error) {
	g := &Guard{Journal: j, path: Path(o.Folder, o.Network, o.Key)}
	var err error
	if g.file, g.mark, err = openMarkFile(g.path, ownerOf(o.Network, o.Key), o.NoSync); err != nil {
		return nil, err
	}
	if o.Decided == nil {
		o.Decided = func(consensus.Instance) bool { return false }
	}
	if err := g.compare(o.Decided); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Guard) compare(decided func(consensus.Instance) bool) error {
	m := &g.mark
	behind := m.settled > 0 && !decided(m.settled-1)
	for k, last := range m.open {
		records, err := g.Records(k)
		if errors.Is(err, journal.ErrForgotten) || decided(k) {
			continue
		} else if err != nil {
			return err
		}
		behind = behind || !slices.ContainsFunc(records, func(r consensus.Record) bool { return r.Attempt == last })
	}
	if behind {
		m.silentBefore, m.settled = m.spokeBefore, 0
		clear(m.open)
	}
	for _, k := range g.Instances() {
		records, err := g.Records(k)
		if err != nil {
			return err
		}
		g.note(k, records)
	}
	// Until the key speaks again the file stays as it is, so that the true journal can be put back.
	if behind {
		return nil
	}
	return g.save(true)
}

// note reports whether the records hold an attempt, and whether it is the instance's first.
func (g *Guard) note(k consensus.Instance, records []consensus.Record) (spoke, first bool) {
	m := &g.mark
	_, known := m.open[k]
	for _, r := range records {
		if !r.Attempt.IsZero() {
			m.open[k], m.spokeBefore, spoke = r.Attempt, max(m.spokeBefore, after(k)), true
		}
	}
	if len(m.open) > maxOpen {
		lowest := slices.Min(slices.Collect(maps.Keys(m.open)))
		delete(m.open, lowest)
		m.silentBefore = max(m.silentBefore, after(lowest))
	}
	return spoke, spoke && !known
}

func after(k consensus.Instance) consensus.Instance { return min(k, math.MaxUint64-1) + 1 }

func (g *Guard) save(sync bool) error {
	if g.err == nil {
		if err := g.file.write(&g.mark, sync); err != nil {
			g.err = fmt.Errorf("cannot write the signing record %s, so nothing more is sent: %w", g.path, err)
		}
	}
	return g.err
}

// Append returns once the journal has the records, and the record says so.
func (g *Guard) Append(k consensus.Instance, records []consensus.Record) error {
	if err := g.Journal.Append(k, records); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if spoke, first := g.note(k, records); spoke {
		return g.save(first)
	}
	return nil
}

// Forget drops an instance whose decision is stored.
func (g *Guard) Forget(k consensus.Instance) error {
	g.mu.Lock()
	if _, ok := g.mark.open[k]; ok {
		delete(g.mark.open, k)
		g.mark.settled = after(k)
	}
	g.mu.Unlock()
	return g.Journal.Forget(k)
}

// ForgetBelow drops the instances before this one, which the journal then refuses.
func (g *Guard) ForgetBelow(floor consensus.Instance) error {
	g.mu.Lock()
	maps.DeleteFunc(g.mark.open, func(k consensus.Instance, _ consensus.Claim) bool { return k < floor })
	g.mu.Unlock()
	return g.Journal.ForgetBelow(floor)
}

// Rewrite is part of engine.Rewriter. It keeps every attempt, so the record need not change.
func (g *Guard) Rewrite(k consensus.Instance, records []consensus.Record) error {
	if r, ok := g.Journal.(engine.Rewriter); ok {
		return r.Rewrite(k, records)
	}
	return nil
}

// SilentBefore is the first instance in which the key may speak.
func (g *Guard) SilentBefore() consensus.Instance {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.mark.silentBefore
}

// SpokeBefore is past every instance in which the key is known to have spoken.
func (g *Guard) SpokeBefore() consensus.Instance {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.mark.spokeBefore
}

// Path is that of the record.
func (g *Guard) Path() string { return g.path }

// Close releases the record, and leaves the journal open.
func (g *Guard) Close() error { return g.file.Close() }
