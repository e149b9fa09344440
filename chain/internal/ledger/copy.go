package ledger

import (
	"context"

	"github.com/tombola-bft/tombola/consensus"
)

// Copy writes the block store to a new file, beside the writer. It returns the heights that are whole in it.
func (l *Ledger) Copy(ctx context.Context, path string) (oldest, last consensus.Instance, err error) {
	return l.store.Copy(ctx, path)
}
