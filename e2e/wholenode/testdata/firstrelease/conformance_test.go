package wholenode

import (
	"context"
	"testing"
)

// The first release has no hooks to record its machines by.

type recording struct{}

func (*recording) String() string { return "" }

func (*world) witnessed(nodeID) context.Context { return context.Background() }

type conformity struct{}

func (*conformity) check(*testing.T, seed, string) {}
func (*conformity) report(*testing.T)              {}
