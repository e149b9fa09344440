package cometrpc

import (
	"log/slog"

	"github.com/cometbft/cometbft/libs/log"
)

// A cometLogger passes on the errors of CometBFT's server at the debug level, as any client can cause them.
type cometLogger struct{ logger *slog.Logger }

func (cometLogger) Debug(string, ...any) {}
func (cometLogger) Info(string, ...any)  {}

func (l cometLogger) Warn(message string, pairs ...any)  { l.logger.Debug(message, pairs...) }
func (l cometLogger) Error(message string, pairs ...any) { l.logger.Debug(message, pairs...) }

func (l cometLogger) With(pairs ...any) log.Logger { return cometLogger{l.logger.With(pairs...)} }
