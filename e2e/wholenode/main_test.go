package wholenode

import (
	"log/slog"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/libp2p/go-libp2p/gologshim"
)

func TestMain(m *testing.M) {
	// A bubble runs one instant at a time, so further processors only hand its goroutines back and forth.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(400)
	// libp2p's own log is the whole process's, and would report each kill as an error.
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	m.Run()
}
