package daemon

import (
	"context"
	"io"
	"log/slog"

	"github.com/tombola-bft/tombola/node/home"
)

// NewLogger writes to out as a folder's log settings say. It sets nothing global, so libp2p's
// own records do not go through it.
func NewLogger(out io.Writer, settings home.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.LevelDebug}
	var handler slog.Handler = slog.NewTextHandler(out, options)
	if settings.Format == home.JSON {
		handler = slog.NewJSONHandler(out, options)
	}
	return slog.New(bySubsystem{handler, settings.Level, settings.Levels})
}

// bySubsystem takes its level from the attribute "logger".
type bySubsystem struct {
	slog.Handler
	level  slog.Level
	levels map[string]slog.Level
}

func (h bySubsystem) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h bySubsystem) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		if level, ok := h.levels[attr.Value.String()]; ok && attr.Key == "logger" {
			h.level = level
		}
	}
	h.Handler = h.Handler.WithAttrs(attrs)
	return h
}

func (h bySubsystem) WithGroup(name string) slog.Handler {
	h.Handler = h.Handler.WithGroup(name)
	return h
}
