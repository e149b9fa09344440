package gate

import (
	"bytes"
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// Serve answers requests until ctx ends, and closes the listener.
func (l *Limits) Serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	web := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderSize,
		ReadHeaderTimeout: headerTimeout, IdleTimeout: IdleTimeout,
		ErrorLog: log.New(serverLog{logger}, "", 0),
		// Requests that wait, and event streams, end with the server.
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: l.connections.accept, ConnState: l.connections.observe,
	}
	ended := make(chan error, 1)
	go func() { ended <- web.Serve(listener) }()
	select {
	case err := <-ended:
		return errors.Join(err, web.Close())
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if web.Shutdown(grace) != nil {
		_ = web.Close() // a client that is slow to read must not hold up a shutdown
	}
	if err := <-ended; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// serverLog keeps failed handshakes, which any stranger can cause, out of the warnings.
type serverLog struct{ logger *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	level := slog.LevelWarn
	if bytes.HasPrefix(line, []byte("http: TLS handshake error")) {
		level = slog.LevelDebug
	}
	l.logger.Log(context.Background(), level, string(bytes.TrimSpace(line)))
	return len(line), nil
}
