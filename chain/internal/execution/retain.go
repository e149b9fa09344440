package execution

import (
	"github.com/tombola-bft/tombola/chain/app"
	"github.com/tombola-bft/tombola/consensus"
)

// Snapshots follow the application's commits. Each method is called with it locked.
type Snapshots interface {
	Started(height consensus.Instance) error
	Committed(height consensus.Instance)
	// RetainFrom is the lowest height that whoever starts from one of them would need.
	RetainFrom() consensus.Instance
}

// retain lets the ledger prune what neither the operator, the application nor a snapshot needs.
func (e *Executor) retain(committed consensus.Instance) {
	keep := e.cfg.KeepBlocks
	if keep == 0 || committed <= keep || e.backingUp.Load() {
		e.cfg.Ledger.Retain(0)
		return
	}
	needed := e.started + 1
	if retainer, ok := e.cfg.App.(app.Retainer); ok {
		needed = retainer.RetainFrom()
	}
	if e.cfg.Snapshots != nil {
		needed = min(needed, e.cfg.Snapshots.RetainFrom())
	}
	// The last two stay for a rollback.
	e.cfg.Ledger.Retain(min(committed-keep+1, committed-1, needed))
}
