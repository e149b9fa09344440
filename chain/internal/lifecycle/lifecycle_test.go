package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/consensus"
)

func TestTheFirstFailureIsKeptAndBlamesNoPeer(t *testing.T) {
	var told []error
	life := New(func(err error) { told = append(told, err) })
	if life.Err() != nil {
		t.Fatal(life.Err())
	}
	first := fmt.Errorf("%w record on disk", consensus.ErrInvalid)
	_ = life.Fail(first)
	err := life.Fail(errors.New("a consequence"))
	if !errors.Is(err, ErrStopped) || errors.Is(err, consensus.ErrInvalid) || !strings.Contains(err.Error(), "record on disk") {
		t.Errorf("callers are told %v", err)
	}
	if cause := context.Cause(life.Context()); !errors.Is(cause, first) || len(told) != 1 {
		t.Errorf("the cause is %v, and %v were reported", cause, told)
	}
}
