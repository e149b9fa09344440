package testnet

import "fmt"

const (
	// filesPerHost covers a listener and the ends of its connections.
	filesPerHost = 14
	spareFiles   = 64
)

func checkFileLimit(nodes int) error {
	need := uint64(nodes*min(nodes+1, filesPerHost) + spareFiles)
	if limit := fileLimit(); limit < need {
		return fmt.Errorf("%d nodes need about %d file descriptors and the limit is %d: raise it with ulimit -n %d, or use fewer nodes",
			nodes, need, limit, need)
	}
	return nil
}
