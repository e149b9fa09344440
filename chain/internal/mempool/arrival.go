package mempool

// Arrived tells one reader that a transaction has been added. It may have left again.
func (p *Pool) Arrived() <-chan struct{} { return p.arrived }

func (p *Pool) signalArrival() {
	select {
	case p.arrived <- struct{}{}:
	default:
	}
}

// Holds counts the transactions of the node's own clients, and those from peers.
func (p *Pool) Holds() (own, gossiped int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own = p.heldBy(Source{Class: Local}).txs
	return own, p.total.txs - own
}
