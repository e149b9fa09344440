package app

import (
	"context"
	"errors"
	"io"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/genesis"
)

// A Retainer is an [Application] that tells which blocks it still needs. Without that, a node
// prunes only up to the height that Start gave, as it cannot know what has been saved since.
type Retainer interface {
	// RetainFrom is called after Start and after each Commit, like any other call. It returns
	// the lowest height to keep: at most the one after that which Start would give after a
	// power cut.
	RetainFrom() consensus.Instance
}

// An Exporter is an [Application] whose state can begin a new chain.
type Exporter interface {
	// Export returns the committed state as JSON, which Start must take as the app_state of a
	// genesis. Every node must give the same for the same height. It is called on a stopped node.
	Export(ctx context.Context) (appState []byte, err error)
}

// A Reverter is an [Application] that can undo its last block.
type Reverter interface {
	// Rollback is called after Start, on a stopped node. The next Start must give the state
	// before that block. A crash must leave the one state or the other.
	Rollback(ctx context.Context) error
}

// A Copier is an [Application] whose files can be backed up while it runs.
type Copier interface {
	// Backup is called between blocks, like any other call, and should return quickly. write is
	// then called once, beside any other call. It durably puts in dir, under the names that they
	// have in the node's data folder, files from which Start gives a committed state: at most
	// the present one, and no older than a power cut would leave.
	Backup(ctx context.Context) (write func(ctx context.Context, dir string) error, err error)
}

// A Snapshotter is an [Application] whose state can be copied to a new node, which then need
// not apply the blocks before.
type Snapshotter interface {
	// Snapshot is called right after the Commit of a height, and should return quickly. write
	// is then called once, beside any other call. If all nodes write the same bytes, a newcomer
	// can fetch them from several at once. An error of either only skips the snapshot.
	Snapshot(ctx context.Context, height consensus.Instance) (write func(context.Context, io.Writer) error, err error)
	// Restore replaces the whole state by what Snapshot wrote, before any Start. A peer may have
	// made the bytes up: return [ErrFalseSnapshot] unless they give exactly the State's Hash,
	// which is final. Save it durably, so that Start gives that Height. After an error or a
	// crash it is called again.
	Restore(ctx context.Context, g *genesis.Genesis, final State, snapshot io.Reader) error
}

// ErrFalseSnapshot is for Restore to wrap, so that the node tries another.
var ErrFalseSnapshot = errors.New("the snapshot is not of the final state")
