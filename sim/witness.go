package sim

import (
	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/keys"
)

// A witness is told what each node of a trial does. Only this package's tests set one, to
// hold the machines to the model in proof/.
type witness interface {
	Given(node keys.Index, input consensus.Value)
	Corrupted(node keys.Index)
	Stepped(node keys.Index, action consensus.Action, held *consensus.Tally)
	Journaled(node keys.Index, records ...consensus.Record)
	Restored(node keys.Index, machine consensus.Machine, records []consensus.Record)
}

// tell calls the witness, if there is one, about each of the nodes.
func (w *World) tell(nodes []keys.Index, about func(witness, keys.Index)) {
	if w.witness == nil {
		return
	}
	for _, node := range nodes {
		about(w.witness, node)
	}
}
