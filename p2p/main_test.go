package p2p

import (
	"log/slog"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tombola-bft/tombola/internal/testkit/logtest"
)

// Every test closes its nodes, so this shows that Close leaves no goroutine.
func TestMain(m *testing.M) {
	// Port mapping's search for a router cannot be cancelled, and ends in some seconds.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/libp2p/go-libp2p/p2p/net/nat/internal/nat.discoverNATs.func1"))
}

var quietLog = slog.New(slog.DiscardHandler)

// A logBook collects what a node logs.
type logBook struct{ logtest.Buffer }

func (b *logBook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }

func (b *logBook) has(text string) bool { return strings.Contains(b.String(), text) }
