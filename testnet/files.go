package testnet

import "fmt"

const (
	// Both ends of a connection take a file descriptor of this process, so the hosts keep
	// fewer peers than real ones do. Each dials fullPeers, its bootstrap peers among them, or
	// as few as leastPeers if descriptors are short. It is dialled by about as many.
	fullPeers  = 6
	leastPeers = 3
	spareFiles = 64
)

// filesFor covers each host's listener and the ends of its connections.
func filesFor(nodes, dialled int) uint64 {
	return uint64(nodes*min(nodes+1, 1+dialled*13/6) + spareFiles)
}

// peersToDial returns how many each host can afford.
func peersToDial(nodes int) (int, error) {
	limit := fileLimit()
	for dialled := fullPeers; dialled >= leastPeers; dialled-- {
		if filesFor(nodes, dialled) <= limit {
			return dialled, nil
		}
	}
	return 0, fmt.Errorf("%d nodes need at least %d file descriptors and the limit is %d: raise it with ulimit -n %d, or use fewer nodes",
		nodes, filesFor(nodes, leastPeers), limit, filesFor(nodes, fullPeers))
}

// Warning tells how this machine makes the testnet differ from the usual one, or is "".
func (c Config) Warning() string {
	dialled, err := peersToDial(c.Nodes)
	if err != nil || dialled == fullPeers {
		return ""
	}
	return fmt.Sprintf("with a limit of %d file descriptors each host dials %d peers and not %d, so a ticket takes more hops: ulimit -n %d would do",
		fileLimit(), dialled, fullPeers, filesFor(c.Nodes, fullPeers))
}
