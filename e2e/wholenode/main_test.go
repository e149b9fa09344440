package wholenode

import (
	"log/slog"
	"testing"

	"github.com/libp2p/go-libp2p/gologshim"
)

// libp2p's own log is the whole process's, and would report each kill as an error.
func TestMain(m *testing.M) {
	gologshim.SetDefaultHandler(slog.DiscardHandler)
	m.Run()
}
