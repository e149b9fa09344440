package engine

import (
	"context"

	"github.com/tombola-bft/tombola/consensus"
)

// A sitOut covers the instances before one.
type sitOut struct {
	before consensus.Instance
	reason string
}

type hold struct {
	released context.Context
	reason   string
}

// SitOut keeps the key silent in every instance before this one, because it may have spoken
// there without the journal knowing. Its tickets there are no sign of a twin.
func (v *Voter) SitOut(before consensus.Instance, reason string) {
	v.sitOut.Store(&sitOut{before, reason})
}

// SitsOut returns why the key is silent in the instance, or "".
func (v *Voter) SitsOut(instance consensus.Instance) string {
	if s := v.sitOut.Load(); s != nil && instance < s.before {
		return s.reason
	}
	return ""
}

// Hold puts off the key's attempts until release is called. Those of instances that are still
// open are then made. Call it before any engine runs.
func (v *Voter) Hold(reason string) (release func()) {
	released, release := context.WithCancel(context.Background())
	v.hold.Store(&hold{released, reason})
	return release
}

// Waiting returns why the key's attempts are put off for now, or "".
func (v *Voter) Waiting() string {
	if reason := v.held(); reason != "" || v.remote == nil {
		return reason
	}
	return v.remote.signer.Away()
}

func (v *Voter) held() string {
	if h := v.hold.Load(); h != nil && h.released.Err() == nil {
		return h.reason
	}
	return ""
}

// wakeOnRelease returns the function that undoes it.
func (e *Engine) wakeOnRelease() (stop func() bool) {
	if e.cfg.Voter != nil {
		if h := e.cfg.Voter.hold.Load(); h != nil && h.released.Err() == nil {
			return context.AfterFunc(h.released, e.pool.signal)
		}
	}
	return func() bool { return false }
}

// due returns the records to act on now. To the machine a hold is like a slow disk.
func (e *Engine) due(records []consensus.Record) []consensus.Record {
	if e.putOff = append(e.putOff, records...); e.cfg.Voter.held() != "" {
		return nil
	}
	records, e.putOff = e.putOff, nil
	return records
}
