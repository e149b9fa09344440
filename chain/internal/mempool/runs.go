package mempool

import "github.com/tombola-bft/tombola/consensus/engine"

// maxRuns bounds how many runs of others' transactions are sent again at once.
const maxRuns = 64

// runs gathers entries into as few runs as keep their links.
type runs struct {
	list []engine.TxRun
	ends map[*entry]int // the place of the run that ends in each
}

// add reports false if the entry would need a run beyond the limit, unless it is forced.
func (r *runs) add(e *entry, forced bool) bool {
	before := e.predecessor()
	i, ok := r.ends[before]
	if !ok {
		if len(r.list) >= maxRuns && !forced {
			return false
		}
		if i = len(r.list); i == 0 {
			r.ends = map[*entry]int{}
		}
		r.list = append(r.list, engine.TxRun{After: e.predecessorHash()})
	}
	delete(r.ends, before)
	r.ends[e], r.list[i].Txs = i, append(r.list[i].Txs, e.tx)
	return true
}
