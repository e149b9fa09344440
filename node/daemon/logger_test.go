package daemon

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/tombola-bft/tombola/node/home"
)

func TestTheLoggerFollowsTheSettings(t *testing.T) {
	var out strings.Builder
	logger := NewLogger(&out, home.Log{Format: home.JSON, Level: slog.LevelWarn, Levels: map[string]slog.Level{"p2p": slog.LevelDebug}})
	logger.With("logger", "chain").Info("hidden")
	logger.With("logger", "chain").Warn("first")
	logger.With("logger", "p2p").WithGroup("peer").Debug("second")
	if got := out.String(); strings.Contains(got, "hidden") || !strings.Contains(got, `"msg":"first"`) || !strings.Contains(got, `"msg":"second"`) {
		t.Error(got)
	}
}
