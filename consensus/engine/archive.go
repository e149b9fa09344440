package engine

import (
	"context"

	"github.com/tombola-bft/tombola/consensus"
)

// A Span is the instances from First to Last, both included.
type Span struct{ First, Last consensus.Instance }

// An Archive holds decided instances with their proofs. A network serves it to
// nodes that are behind, and fills it from those that are ahead. Its methods may be
// called from any goroutine.
type Archive interface {
	// Decided lists what the archive holds, in ascending order. It is called often.
	// It may leave out all but the last MaxSpans.
	Decided() []Span
	// Export returns an instance's decision as one record, or nil if there is none.
	Export(consensus.Instance) ([]byte, error)
	// Import verifies and stores the records of consecutive instances, and stops any
	// engine that they make needless. It passes over those that it has, or cannot use
	// yet. If a record is forged, the error wraps consensus.ErrInvalid.
	Import(first consensus.Instance, records [][]byte) error
}

// MaxSpans is how many of its latest spans a node tells its neighbours of.
const MaxSpans = 64

// A Sequence is an [Archive] that can import only the instance after its last, and has no use
// for earlier ones, though it may no longer hold them.
type Sequence interface {
	// Next is that instance.
	Next() consensus.Instance
}

// A SnapshotServer is an [Archive] that answers peers who are starting from a snapshot.
type SnapshotServer interface {
	// AnswerSnapshotRequest takes a peer's bytes, and returns at most [MaxSnapshotAnswer], or
	// nothing. An error is the node's own trouble.
	AnswerSnapshotRequest(request []byte) ([]byte, error)
}

// MaxSnapshotAnswer is in bytes.
const MaxSnapshotAnswer = 12 << 20

// A SnapshotPeer is a neighbour that can be asked.
type SnapshotPeer struct {
	ID string
	// Named tells that the operator chose it.
	Named bool
}

// A SnapshotNetwork carries requests to the [SnapshotServer] of others.
type SnapshotNetwork interface {
	SnapshotPeers() []SnapshotPeer
	// AskForSnapshot asks the peers until accept returns nil for an answer of at most limit
	// bytes, and reports whether it did. An error that wraps consensus.ErrInvalid cuts its sender off.
	AskForSnapshot(ctx context.Context, peers []string, request []byte, limit int, accept func(from string, answer []byte) error) bool
}
