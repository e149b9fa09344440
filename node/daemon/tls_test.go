package daemon

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tombola-bft/tombola/internal/must"
	"github.com/tombola-bft/tombola/node/home"
)

func TestARenewedCertificateIsTakenUpAndABrokenOneIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &home.Home{Dir: home.Dir(t.TempDir()), Config: home.Config{API: home.API{TLSCert: "both.pem", TLSKey: "both.pem"}}}
		path := filepath.Join(string(h.Dir), "both.pem")
		issue := func() []byte {
			_, key, _ := ed25519.GenerateKey(nil)
			der := must.Get(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))
			text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must.Get(x509.MarshalPKCS8PrivateKey(key))})
			must.Do(os.WriteFile(path, append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...), 0o600))
			return der
		}
		issue()
		config := must.Get(tlsConfig(h, slog.New(slog.DiscardHandler)))
		renewed := issue()
		for range 2 {
			time.Sleep(time.Minute)
			if !bytes.Equal(must.Get(config.GetCertificate(nil)).Certificate[0], renewed) {
				t.Error("it serves another")
			}
			must.Do(os.WriteFile(path, nil, 0o600))
		}
	})
}
