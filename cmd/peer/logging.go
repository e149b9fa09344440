package main

import (
	"context"
	"log/slog"
	"maps"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"

	"github.com/tombola-bft/tombola/node/home"
)

// ownSubsystems take log.level. libp2p's stay at error unless log.levels names them.
var ownSubsystems = []string{"node", "consensus", "chain", "p2p", "api", "abci"}

// setUpLogging sends every log of the process through go-log, to standard error.
// Its GOLOG_* variables still work, for a file or for libp2p's levels.
func setUpLogging(settings home.Log) *slog.Logger {
	cfg := golog.GetConfig()
	if settings.Format == home.JSON {
		cfg.Format = golog.JSONOutput
	}
	levels := map[string]golog.LogLevel{}
	for _, name := range ownSubsystems {
		levels[name] = goLogLevel(settings.Level)
	}
	maps.Copy(levels, cfg.SubsystemLevels)
	for name, level := range settings.Levels {
		levels[name] = goLogLevel(level)
	}
	cfg.SubsystemLevels = levels
	golog.SetupLogging(cfg)
	handler := readableErrors{golog.SlogHandler()}
	gologshim.SetDefaultHandler(handler)
	return slog.New(handler)
}

func goLogLevel(level slog.Level) golog.LogLevel {
	switch {
	case level < slog.LevelInfo:
		return golog.LevelDebug
	case level < slog.LevelWarn:
		return golog.LevelInfo
	case level < slog.LevelError:
		return golog.LevelWarn
	}
	return golog.LevelError
}

// readableErrors turns errors into their text. go-log's bridge encodes them by
// reflection, which gives "{}".
type readableErrors struct{ slog.Handler }

func (h readableErrors) Handle(ctx context.Context, r slog.Record) error {
	out := slog.NewRecord(r.Time, r.Level, r.Message, r.PC)
	for attr := range r.Attrs {
		if err, ok := attr.Value.Any().(error); ok {
			attr.Value = slog.StringValue(err.Error())
		}
		out.AddAttrs(attr)
	}
	return h.Handler.Handle(ctx, out)
}

func (h readableErrors) WithAttrs(attrs []slog.Attr) slog.Handler {
	return readableErrors{h.Handler.WithAttrs(attrs)}
}

func (h readableErrors) WithGroup(name string) slog.Handler {
	return readableErrors{h.Handler.WithGroup(name)}
}
