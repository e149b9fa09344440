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
