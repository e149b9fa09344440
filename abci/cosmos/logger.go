package cosmos

import (
	"context"
	"log/slog"
	"strings"

	"cosmossdk.io/log/v2"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
)

// newLogger sends Tombola's records through the SDK's logger, so log_level and log_format hold.
func newLogger(svr *server.Context) *slog.Logger {
	levels := svr.Viper.GetString(flags.FlagLogLevel)
	return slog.New(logHandler{to: svr.Logger, debug: strings.Contains(levels, "debug") || strings.Contains(levels, "trace")})
}

type logHandler struct {
	to log.Logger
	// debug spares the making of records that no module's level lets through.
	debug bool
	group string
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return h.debug || level >= slog.LevelInfo
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	write := h.to.Debug
	switch {
	case r.Level >= slog.LevelError:
		write = h.to.Error
	case r.Level >= slog.LevelWarn:
		write = h.to.Warn
	case r.Level >= slog.LevelInfo:
		write = h.to.Info
	}
	var pairs []any
	for attr := range r.Attrs {
		pairs = h.append(pairs, attr)
	}
	write(r.Message, pairs...)
	return nil
}

func (h logHandler) append(pairs []any, attr slog.Attr) []any {
	key, value := h.group+attr.Key, attr.Value.Resolve()
	if key == "logger" {
		key = log.ModuleKey
	}
	// The SDK's logger would write other kinds as JSON, in which a duration or a hash is unreadable.
	if kind := value.Kind(); kind == slog.KindAny || kind == slog.KindDuration || kind == slog.KindGroup {
		return append(pairs, key, value.String())
	}
	return append(pairs, key, value.Any())
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	var pairs []any
	for _, attr := range attrs {
		pairs = h.append(pairs, attr)
	}
	h.to = h.to.With(pairs...)
	return h
}

func (h logHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}
