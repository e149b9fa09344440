package catchup

import (
	"testing"

	"github.com/tombola-bft/tombola/consensus"
	"github.com/tombola-bft/tombola/consensus/engine"
)

func TestFirstGap(t *testing.T) {
	span := func(first, last consensus.Instance) engine.Span { return engine.Span{First: first, Last: last} }
	ours := []engine.Span{span(3, 5), span(8, 9)}
	for theirs, want := range map[engine.Span]engine.Span{
		span(1, 20): span(1, 2), span(3, 20): span(6, 7), span(8, 20): span(10, 20), span(6, 6): span(6, 6), span(3, 5): {}, span(9, 9): {},
	} {
		if got, ok := firstGap(theirs, ours); ok != (want != engine.Span{}) || ok && got != want {
			t.Errorf("%v: got %v, %t; want %v", theirs, got, ok, want)
		}
	}
}
