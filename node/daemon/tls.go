package daemon

import (
	"crypto/tls"
	"log/slog"
	"sync"
	"time"

	"github.com/tombola-bft/tombola/node/home"
)

// certificatePause is the least time between two readings of the certificate's files.
const certificatePause = 30 * time.Second

// tlsConfig is nil for plain HTTP. It takes up a renewed certificate, so that a peer need
// not restart every few months.
func tlsConfig(h *home.Home, logger *slog.Logger) (*tls.Config, error) {
	current, err := h.Certificate()
	if current == nil {
		return nil, err
	}
	var mu sync.Mutex // guards current and read
	read := time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) < certificatePause {
			return current, nil
		}
		read = time.Now()
		if renewed, err := h.Certificate(); err != nil {
			logger.Warn("keeping the old certificate", "error", err)
		} else {
			current = renewed
		}
		return current, nil
	}}, nil
}
